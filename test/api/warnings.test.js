import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import { createStore, openStore } from "../support/index.js";
import { backends, catchWarnings } from "./support.js";

class Money {
  #cents = 5;
  get cents() {
    return this.#cents;
  }
}

test.each([
  ["Promise", () => Promise.resolve(1), /Await/],
  ["WeakMap", () => new WeakMap(), /Use a Map/],
  ["WeakSet", () => new WeakSet(), /Use a Set/],
  ["WeakRef", () => new WeakRef(Money), /data/],
  ["stream", () => Readable.from([]), /Buffer/],
  ["Generator", () => (function* () {})(), /array/],
  ["Map Iterator", () => new Map().keys(), /array/],
  ["Blob", () => new Blob(["a"]), /data/],
  ["Money", () => new Money(), /toJSON/],
])("a %s is stored with one warning", (kind, make, advice) => {
  const warnings = catchWarnings();
  const store = createStore();
  store.set("deep", { list: [make()] });
  store.set("whole", make());
  expect(store.has("whole")).toBe(true);
  expect(warnings("HIVEMAP_NOT_DATA")).toEqual([expect.stringContaining(kind)]);
  expect(warnings("HIVEMAP_NOT_DATA")[0]).toMatch(advice);
});

test("data draws no warning", () => {
  const warnings = catchWarnings();
  const values = [new (class {})(), Object.create(null), new URL("http://localhost"), { then: 1 }, new Set(), /a/];
  createStore().set("all", values);
  expect(warnings("HIVEMAP_NOT_DATA")).toEqual([]);
});

test("an unknown option is named once, with ours", async () => {
  const warnings = catchWarnings();
  for (let round = 0; round < 2; round++) {
    const store = createStore({ stdTTL: 5, max: 100, max_bytes: 1, colour: 1, unset: undefined });
    store.set("a", 1, { EX: 5 });
    await store.getOrSet("a", () => 1, { swr: 5 });
    await store.increment("a", 1, { keepTtl: true });
    await store.lock("a", () => {}, { wait: 5 });
  }
  const expected = [
    /"stdTTL".*"ttl", in milliseconds/,
    /"max".*"maxSize"/,
    /"max_bytes".*"maxBytes"/,
    /"colour".*path, ttl, maxSize/,
    /"EX".*"ttl"/,
    /getOrSet.*"swr".*"staleFor"/,
    /increment.*"keepTtl"/,
    /lock.*"wait".*"timeout"/,
  ];
  expect(warnings("HIVEMAP_UNKNOWN_OPTION")).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
});

describe.each(backends)("on the %s backend, with maxSize", (_, newStore) => {
  const fill = async (options, write) => {
    const warnings = catchWarnings();
    const store = await openStore({ ...newStore(), maxSize: 10, ...options });
    await Promise.all(Array.from({ length: 100 }, (_, id) => write(store, id)));
    await store.sync();
    return [store.size(), warnings("HIVEMAP_CROWDED_ENTRY")];
  };

  test.each([
    ["set", (store, id) => store.set(`users.${id}`, 1)],
    ["getOrSet", (store, id) => store.getOrSet(["users", id], () => 1)],
    ["increment, further down", (store, id) => store.increment(`users.all.u${id}.visits`)],
  ])("many things under one entry by %s draw one warning", async (_, write) => {
    expect(await fill({}, write)).toEqual([1, [expect.stringMatching(/"users".*maxSize.*paths: false/)]]);
  });

  test("many writes to few children draw none", async () => {
    expect(await fill({}, (store, id) => store.set(["user", `field${id % 30}`], 1))).toEqual([1, []]);
  });

  test("paths: false makes entries of them", async () => {
    expect(await fill({ paths: false }, (store, id) => store.set(`users.${id}`, 1))).toEqual([10, []]);
  });
});
