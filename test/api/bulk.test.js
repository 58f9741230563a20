// Costs, by capped heaps and counted steps. A turn of the event loop is judged by how much it changes.
import { Storage } from "hivemap";
import { memoryBackend } from "hivemap/memory";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Roots } from "../../dist/esm/data/roots.js";
import { Rows } from "../../dist/esm/data/rows.js";
import { Recency } from "../../dist/esm/data/recency.js";
import { BatchBuilder } from "../../dist/esm/replica/operation.js";
import { Entries } from "../../dist/esm/replica/entries.js";
import { PathQueue } from "../../dist/esm/replica/path-queue.js";
import { Node } from "../../dist/esm/data/node.js";
import { createStore, fakeClock, openStore, runProgram, tempFolder, until } from "../support/index.js";

const range = (length) => Array.from({ length }, (_, index) => index);

/** Counts the calls of some methods, each `[class, name]`. */
function countCalls(...methods) {
  const counter = { calls: 0 };
  for (const [{ prototype }, name] of methods) {
    const original = prototype[name];
    prototype[name] = function (...args) {
      counter.calls++;
      return original.apply(this, args);
    };
    onTestFinished(() => void (prototype[name] = original));
  }
  return counter;
}

/** The most that a counter grows in one turn of the event loop while `work` runs. Each turn reads from the stores. */
async function mostInOneTurn(counter, stores, work) {
  let most = 0;
  let last = counter.calls;
  let done = false;
  const note = () => {
    for (const store of done ? [] : stores) store.has("probe");
    most = Math.max(most, counter.calls - last);
    last = counter.calls;
    if (!done) setImmediate(note);
  };
  setImmediate(note);
  await work().finally(() => (done = true));
  note();
  return most;
}

async function filled(options, count, write) {
  const store = await openStore(options);
  for (const n of range(count)) write(store, n);
  await store.sync();
  return store;
}

test.each([
  ["numbers", "Array.from({ length: 2e6 }, (_, n) => n)", "a[5]", "a[6]", 6],
  ["empty objects, deep in a value", "{ b: [new Array(4e6).fill({})] }", "a.b[0][5]", "a.b[0][6]", {}],
  [
    "numbers with a hole and a date",
    "Object.assign(Array.from({ length: 5e5 }, (_, n) => n), { 6e5: new Date() })",
    "a[5]",
    "a[6]",
    6,
  ],
  ["properties", "Object.fromEntries(Array.from({ length: 3e5 }, (_, n) => ['k' + n, n]))", "a.k5", "a.k6", 6],
])(
  "writes inside a huge value of %s fit in a small heap, on reopening too",
  async (_, value, path, neighbour, expected) => {
    const open = `
    import { Storage } from "hivemap";
    const store = new Storage("s", { path: ${JSON.stringify(tempFolder())} });
    await store.sync();
  `;
    const write = `store.set("${path}", -1, 600_000); await store.increment("${path}"); await store.sync();`;
    const read = `console.log(JSON.stringify([store.get("${path}"), store.get("${neighbour}")]));`;
    const small = { env: { NODE_OPTIONS: "--max-old-space-size=48" } };
    expect(await runProgram(`${open} store.set("a", ${value}); await store.close();`)).toMatchObject({ code: 0 });
    expect(await runProgram(`${open} ${write}`, small)).toMatchObject({ code: 0 });
    // From the log, and then from the snapshot.
    for (const ending of ["await store.close();", ""]) {
      const stdout = `${JSON.stringify([0, expected])}\n`;
      expect(await runProgram(`${open} ${read} ${ending}`, small)).toMatchObject({ code: 0, stdout });
    }
  },
);

test.each([
  ["array", () => range(70_000)],
  ["object", () => Object.fromEntries(range(70_000).map((n) => [`k${n}`, n]))],
])("a vast %s reads whole after writes inside it", async (_, make) => {
  const advance = fakeClock();
  const store = await openStore({ backend: memoryBackend() });
  const expected = store.set("a", make());
  const [replaced, deleted, expired, readded] = Object.keys(expected);
  store.set(["a", replaced], (expected[replaced] = { n: 1 }));
  store.set(["a", expired], 1, 100);
  for (const key of [deleted, readded]) store.delete(["a", key]);
  for (const key of [deleted, readded, expired]) delete expected[key];
  for (const key of [readded, 70_003]) store.set(["a", key], (expected[key] = -1));
  await store.sync();
  advance(100);
  expect(JSON.stringify(store.get("a")) === JSON.stringify(expected)).toBe(true);
  expect(deleted in store.get("a")).toBe(false);
});

describe("in a large store", () => {
  const place = () => ({ backend: memoryBackend() });

  test("prefixes and tags cost what they match, with many writes pending too", async () => {
    const write = (store, n) => store.set(`user:${n % 2000}:${n}`, n, { tags: `t${n % 2000}` });
    const store = await filled({ ...place(), maxSize: 1e6 }, 20_000, write);
    for (const n of range(5000)) store.set(`pending:${n}`, n);
    store.keys("first");
    const visits = countCalls([Rows, "key"], [Recency, "forget"], [String, "startsWith"]);
    for (const n of range(10)) {
      expect(store.keys(`user:${n}:`)).toEqual(range(10).map((i) => `user:${n}:${n + 2000 * i}`));
      expect(store.values(`user:${n}:`)).toHaveLength(10);
      store.clear(`user:${n}:`);
      store.invalidate(`t${n + 100}`);
      expect(store.entries(`user:${n}:`).concat(store.entries(`user:${n + 100}:`))).toEqual([]);
    }
    expect(visits.calls).toBeLessThan(10_000);
    await store.sync();
    visits.calls = 0;
    store.clear("user:20:");
    store.invalidate("t21");
    expect(store.size()).toBe(25_000 - 220);
    await store.sync();
    expect(visits.calls).toBeLessThan(1000);
  });

  test.each(["", "k"])(
    "clear(%j) of all visits no entry, but a watcher hears of each, over several turns",
    async (prefix) => {
      const options = { ...place(), maxSize: 1e6 };
      const writer = await filled(options, 20_000, (store, n) => store.set(`k${n}`, n, 600_000));
      const other = await openStore(options);
      await writer.flush();
      const visits = countCalls([Rows, "node"], [Recency, "forget"]);
      const heard = [];
      other.watch([], ({ type, path }) => heard.push(`${type} ${path}`));
      const most = await mostInOneTurn(visits, [writer, other], async () => {
        writer.clear(prefix);
        writer.set("after", 1);
        expect([writer.size(), writer.keys(), writer.stats().bytes]).toEqual([1, ["after"], 6]);
        await until(() => heard.length > 20_000);
      });
      expect(most).toBeLessThan(10_000);
      expect(heard).toEqual([...range(20_000).map((n) => `delete k${n}`), "set after"]);
      expect(other.entries()).toEqual([["after", 1]]);
    },
  );

  test.each(["committed", "pending"])("a clear that matches all but one %s entry leaves that one", async (standing) => {
    const store = await filled({ ...place(), maxSize: 101 }, 100, (store, n) => store.set(`user:${n}`, n));
    store.set("user", "stays");
    if (standing === "committed") await store.sync();
    store.clear("user:");
    expect([store.size(), store.entries()]).toEqual([1, [["user", "stays"]]]);
    await store.sync();
    expect(store.keys()).toEqual(["user"]);
    for (const n of range(101)) store.set(`new:${n}`, n);
    expect([store.size(), store.has("user")]).toEqual([101, false]);
  });

  test("a member that is behind a mass expiry applies it over several turns", async () => {
    const advance = fakeClock();
    const options = place();
    const manager = await filled(options, 80_000, (store, n) => store.set(`k${n}`, n, 1000));
    const other = await openStore(options);
    const { log } = Storage.replicaOf(other);
    const pause = vi.spyOn(log, "read").mockImplementation(() => {});
    advance(1000);
    await until(() => manager.stats().expirations === 80_000);
    pause.mockRestore();
    const most = await mostInOneTurn(countCalls([Entries, "change"]), [other], () => other.sync());
    expect([other.stats().expirations, most < 4000]).toEqual([80_000, true]);
  });

  test("a joiner with a small maxSize evicts over several turns, and keeps the newest", async () => {
    const options = place();
    const first = await filled(options, 70_000, (store, n) => store.set(`k${n}`, n));
    first.set("k5", 5);
    await first.sync();
    const steps = countCalls([Recency, "measure"], [BatchBuilder, "add"]);
    const most = await mostInOneTurn(steps, [first], async () => {
      const joiner = await openStore({ ...options, maxSize: 3 });
      expect(joiner.keys()).toEqual(["k5", "k69998", "k69999"]);
    });
    expect(most).toBeLessThan(20_000);
    await first.sync();
    expect(first.size()).toBe(3);
  });

  test.each([{ maxSize: 400 }, { maxBytes: 6000 }])(
    "a writer keeps %o when hundreds of a racing writer's entries arrive in one record",
    async (bound) => {
      const options = { ...place(), ...bound };
      const [first, second] = [await openStore(options), await openStore(options)];
      const seen = [];
      second.watch("b399", () => {
        second.set("c", 1);
        seen.push(bound.maxSize ? second.size() : second.stats().bytes);
      });
      for (const n of range(400)) first.set(`a${n}`, "0123456789");
      for (const n of range(400)) second.set(`b${n}`, "0123456789");
      await Promise.all([first.sync(), second.sync()]);
      await until(() => seen.length > 0);
      expect(seen[0]).toBeLessThanOrEqual(bound.maxSize ?? bound.maxBytes);
    },
  );

  test("a joiner's bound holds after each write, while its first sync() is under way too", async () => {
    const options = place();
    await filled(options, 20_000, (store, n) => store.set(`k${n}`, n));
    const joiner = createStore({ ...options, maxSize: 20_000 });
    const surveyed = countCalls([Recency, "measure"]);
    const syncing = joiner.sync();
    while (surveyed.calls === 0) await new Promise(setImmediate);
    joiner.set("new", 1);
    expect([joiner.size(), joiner.has("k0"), joiner.has("new")]).toEqual([20_000, false, true]);
    await syncing;
  });

  test("a joiner that awaits sync() surveys even a small store over several turns, as the others do", async () => {
    const options = place();
    const first = await filled(options, 20_000, (store, n) => store.set(`k${n}`, n));
    const join = () => openStore({ ...options, maxSize: 20_000 });
    expect(await mostInOneTurn(countCalls([Recency, "measure"]), [first], join)).toBeLessThan(10_000);
  });

  test("a table that has lost nearly every entry shrinks without a look at the rows that are gone", () => {
    const roots = new Roots();
    for (const n of range(200_000)) roots.set(`k${n}`, new Node(Buffer.alloc(0), 0, 0, n));
    const visits = countCalls([Rows, "pageOf"]);
    let most = 0;
    for (const n of range(199_990)) {
      visits.calls = 0;
      roots.delete(`k${n}`);
      most = Math.max(most, visits.calls);
    }
    expect(most).toBeLessThan(20_000);
    expect(roots.keys().map((key) => roots.get(key).version)).toEqual(range(10).map((n) => 199_990 + n));
  });

  test.each([{ maxSize: 1e6 }, { maxBytes: 1e9 }])(
    "a burst of writes inside an entry is replayed once under %o",
    async (bound) => {
      const store = await openStore({ ...place(), ...bound });
      const replays = countCalls([Node, "toBranch"]);
      for (const n of range(30_000)) store.set(["users", `u${n}`, "name"], n);
      await store.sync();
      expect(replays.calls).toBeLessThan(3 * 30_000);
    },
  );

  test.each([
    ["one path", () => "n"],
    ["paths above and below each other", (n) => (n % 2 ? "n" : `n.c${n}`)],
  ])("a member with many updates queued on %s leaves in as many steps", async (_, pathOf) => {
    const options = place();
    const [stayer, leaver] = [await openStore(options), await openStore(options)];
    const { state } = Storage.replicaOf(stayer);
    const steps = countCalls([PathQueue, "along"]);
    // Each loses once, and the first to get its turn keeps it.
    const change = (runs) => () => (runs++ === 0 ? {} : new Promise(() => {}));
    const updates = range(3000).map((n) => leaver.update(pathOf(n), change(0)));
    for (const update of updates) update.catch(() => {});
    await until(async () => (await stayer.sync(), state.claims.all().length >= 1499));
    await leaver.close();
    expect(await stayer.update("n", () => 7)).toBe(7);
    expect(steps.calls).toBeLessThan(30 * 3000);
  });
});
