import fc from "fast-check";
import _ from "lodash";
import { expect, test } from "vitest";
import { fakeClock, openPeer, openStore } from "../support/index.js";

const settings = { seed: 20240229, numRuns: 200 };
const step = (type, fields = {}) => fc.record({ type: fc.constant(type), ...fields }, { noNullPrototype: true });
const steps = (...kinds) => fc.array(fc.oneof(...kinds), { maxLength: 30, size: "max" });
const contents = (store) => Object.fromEntries(store.entries());

/** Checks `run(store, input)` for many inputs, each on an emptied store, and that a peer ends with the same data. */
async function check(inputs, options, run) {
  const store = await openStore(options);
  const peer = await openPeer(store, options);
  const property = fc.asyncProperty(inputs, async (input) => {
    store.clear();
    await store.sync();
    const expected = await run(store, input);
    await store.sync();
    await peer.sync();
    expect(contents(store)).toStrictEqual(expected);
    expect(contents(peer)).toStrictEqual(expected);
  });
  await fc.assert(property, settings);
}

test("a string names the same path as it does for lodash", async () => {
  const text = fc.string({ unit: fc.constantFrom(..."ab01..[]\"'\\ -"), minLength: 1, maxLength: 12 });
  const store = await openStore();
  const property = fc.property(text, (path) => {
    // A long index is where the store departs from lodash.
    fc.pre(!/\d{4}/.test(path.replaceAll("\\", "")));
    fc.pre(_.toPath(path).length > 0);
    store.clear();
    store.set(path, "value");
    expect(contents(store)).toStrictEqual(_.set({}, path, "value"));
    expect(store.get(path)).toBe("value");
  });
  fc.assert(property, { ...settings, numRuns: 2000 });
});

test("set, delete, get and has agree with lodash", async () => {
  const key = fc.constantFrom("a", "b", "x.y", "0", "1", "3");
  const path = fc.array(key, { minLength: 1, maxLength: 4 });
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(null, 0, 7, false, true),
      fc.array(tie("value"), { maxLength: 3 }),
      fc.dictionary(key, tie("value"), { maxKeys: 3, noNullPrototype: true }),
    ),
  }));
  const spell = (segments) => segments.map((name) => (/^\d$/.test(name) ? `[${name}]` : `["${name}"]`)).join("");

  // The one departure from lodash that these keys reach: an array with a named property becomes an object.
  function settle(value) {
    if (!_.isObject(value)) return value;
    const isArray = Array.isArray(value) && Object.keys(value).every((name) => /^\d$/.test(name));
    return Object.assign(isArray ? Array(value.length) : {}, _.mapValues({ ...value }, settle));
  }

  const inputs = steps(step("set", { path, value }), step("delete", { path }), step("read", { path }), step("sync"));
  await check(inputs, {}, async (store, input) => {
    let model = {};
    for (const { type, path, value } of input) {
      if (type === "sync") await store.sync();
      if (type === "set") {
        store.set(spell(path), value);
        model = settle(_.set(model, path, structuredClone(value)));
      }
      if (type === "delete") {
        expect(store.delete(path)).toBe(_.get(model, path) !== undefined);
        _.unset(model, path);
      }
      if (type === "read") {
        expect(store.get(spell(path))).toStrictEqual(_.get(model, path, null));
        expect(store.view(path)).toStrictEqual(_.get(model, path, null));
        expect(store.has(path)).toBe(_.get(model, path) !== undefined);
      }
      expect(contents(store)).toStrictEqual(model);
    }
    return model;
  });
});

/** One object, and a deadline for each dotted path that has one. */
class TtlModel {
  data = {};
  deadlines = new Map();

  set(path, value, { ttl, keepTtl }) {
    _.set(this.data, path, structuredClone(value));
    for (const other of this.#atOrBelow(path)) if (!keepTtl || !_.has(this.data, other)) this.deadlines.delete(other);
    if (ttl) this.deadlines.set(path, Date.now() + ttl);
  }

  delete(path) {
    _.unset(this.data, path);
    for (const other of this.#atOrBelow(path)) this.deadlines.delete(other);
  }

  expire(path, ttl) {
    if (!_.has(this.data, path)) return false;
    this.deadlines.set(path, ttl ? Date.now() + ttl : Infinity);
    return true;
  }

  ttl(path) {
    if (!_.has(this.data, path)) return null;
    const above = [...this.deadlines].filter(([other]) => path.startsWith(other));
    return Math.min(...above.map(([, deadline]) => deadline)) - Date.now();
  }

  sweep() {
    for (const [path, deadline] of this.deadlines) if (deadline <= Date.now()) this.delete(path);
  }

  #atOrBelow(path) {
    return [...this.deadlines.keys()].filter((other) => other.startsWith(path));
  }
}

test("TTLs agree with a simple model", async () => {
  const advance = fakeClock();
  const paths = ["a", "b", "a.a", "a.b", "b.a", "a.a.a", "a.a.b", "a.b.a"];
  const path = fc.constantFrom(...paths);
  const ttl = fc.constantFrom(0, 10, 20, 50);
  const value = fc.constantFrom(1, {}, { a: 2 }, { a: { a: 3, b: 4 }, b: 5 });
  const inputs = steps(
    step("set", { path, value, ttl }),
    step("set", { path, value, keepTtl: fc.boolean() }),
    step("delete", { path }),
    step("expire", { path, ttl }),
    step("advance", { ms: fc.constantFrom(1, 9, 10, 25) }),
    step("sync"),
  );

  await check(inputs, {}, async (store, input) => {
    const model = new TtlModel();
    for (const { type, path, value, ttl, keepTtl, ms } of input) {
      if (type === "set") for (const target of [store, model]) target.set(path, value, { ttl, keepTtl });
      if (type === "delete") for (const target of [store, model]) target.delete(path);
      if (type === "expire") expect(store.expire(path, ttl)).toBe(model.expire(path, ttl));
      // Committed first: the contract leaves open how a write fares when a deadline passes on its way to the log.
      if (type === "sync" || type === "advance") await store.sync();
      if (type === "advance") advance(ms);
      model.sweep();
      expect(contents(store)).toStrictEqual(model.data);
      expect(paths.map((path) => store.ttl(path))).toEqual(paths.map((path) => model.ttl(path)));
    }
    return model.data;
  });
});

test("eviction agrees with a simple LRU model", async () => {
  const advance = fakeClock();
  const maxSize = 3;
  const key = fc.constantFrom(..."abcdef");
  const inputs = steps(
    { arbitrary: step("set", { key, value: fc.nat(), ttl: fc.constantFrom(0, 0, 10, 30) }), weight: 5 },
    ...["get", "view", "has", "delete"].map((type) => step(type, { key })),
    step("advance"),
    step("sync"),
  );

  await check(inputs, { maxSize }, async (store, input) => {
    // Least recently used first.
    let model = [];
    for (const { type, key, value, ttl } of input) {
      const entry = model.find((entry) => entry.key === key);
      const others = _.without(model, entry);
      if (type === "set") {
        store.set(key, value, ttl);
        model = [...others, { key, value, deadline: ttl ? Date.now() + ttl : Infinity }].slice(-maxSize);
      }
      if (type === "get" || type === "view") {
        expect(store[type](key)).toBe(entry?.value ?? null);
        if (entry) model = [...others, entry];
      }
      if (type === "has") expect(store.has(key)).toBe(entry !== undefined);
      if (type === "delete") {
        store.delete(key);
        model = others;
      }
      if (type === "sync") await store.sync();
      if (type === "advance") advance(10);
      model = model.filter((entry) => entry.deadline > Date.now());
      expect(store.keys().sort()).toEqual(model.map((entry) => entry.key).sort());
    }
    return Object.fromEntries(model.map(({ key, value }) => [key, value]));
  });
});
