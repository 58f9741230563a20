import { describe, expect, test } from "vitest";
import { createStore, fakeClock, openPeer, openStore, storageError } from "../support/index.js";

describe.each([
  ["pending", async () => {}],
  ["committed", (store) => store.sync()],
])("maxSize, with writes %s", (_, settle) => {
  async function full() {
    const store = await openStore({ maxSize: 3 });
    for (const key of ["a", "b", "c"]) store.set(key, { n: 1 });
    await settle(store);
    return store;
  }

  async function expectKeys(store, keys) {
    expect(store.keys().sort()).toEqual(keys);
    await store.sync();
    expect(store.keys().sort()).toEqual(keys);
  }

  test("the least recently used entry is gone when set returns", async () => {
    const store = await full();
    store.set("d", 1);
    await expectKeys(store, ["b", "c", "d"]);
  });

  test.each([
    ["get", (store) => store.get("a")],
    ["get of a field", (store) => store.get("a.n")],
    ["view", (store) => store.view("a")],
    ["set", (store) => store.set("a.m", 2)],
  ])("%s counts as use", async (_, use) => {
    const store = await full();
    use(store);
    store.set("d", 1);
    await expectKeys(store, ["a", "c", "d"]);
  });

  test("has does not count as use", async () => {
    const store = await full();
    store.has("a");
    store.set("d", 1);
    await expectKeys(store, ["b", "c", "d"]);
  });

  test("expired entries go before live ones", async () => {
    const advance = fakeClock();
    const store = await full();
    store.expire("c", 100);
    await settle(store);
    advance(100);
    store.set("d", 1);
    await expectKeys(store, ["a", "b", "d"]);
  });

  test("fields of an entry do not count", async () => {
    const store = await full();
    for (let index = 0; index < 10; index++) store.set(`c.field${index}`, index);
    await expectKeys(store, ["a", "b", "c"]);
  });
});

test("maxSize holds through a long burst before the first connection", async () => {
  const store = createStore({ maxSize: 10 });
  for (let index = 0; index < 2000; index++) store.set(`key${index}`, index);
  const last = Array.from({ length: 10 }, (_, index) => 1990 + index);
  expect(store.values().sort()).toEqual(last);
  await store.sync();
  expect(store.values().sort()).toEqual(last);
});

test("maxSize bounds the entries that awaited calls create", async () => {
  const store = await openStore({ maxSize: 2 });
  await store.increment("a");
  await store.setIfAbsent("b", 1);
  await store.update("c", () => 1);
  await store.getOrSet("d", () => 1);
  await store.increment("e");
  await store.sync();
  expect(store.keys().sort()).toEqual(["d", "e"]);
});

describe("maxBytes", () => {
  test("evicts as many entries as a write needs", async () => {
    const store = await openStore({ maxBytes: 10_000 });
    for (const key of ["a", "b", "c", "d"]) store.set(key, Buffer.alloc(2000));
    store.get("a");
    store.set("large", Buffer.alloc(5000));
    expect(store.keys().sort()).toEqual(["a", "d", "large"]);
    await store.sync();
    expect(store.keys().sort()).toEqual(["a", "d", "large"]);
    expect(store.stats().bytes).toBeLessThanOrEqual(10_000);
  });

  test("counts an entry that grows and shrinks by fields", async () => {
    const store = await openStore({ maxBytes: 10_000 });
    store.set("old", Buffer.alloc(3000));
    for (let round = 0; round < 10; round++) store.set("grows.same", Buffer.alloc(3000));
    store.set("grows.brief", Buffer.alloc(3000));
    store.delete("grows.brief");
    store.set("grows.second", Buffer.alloc(3000));
    expect(store.has("old")).toBe(true);
    store.set("grows.third", Buffer.alloc(3000));
    expect(store.keys()).toEqual(["grows"]);
  });

  test("a value that could never fit is refused, and evicts nothing", async () => {
    const store = await openStore({ maxBytes: 1000 });
    store.set("small", 1);
    expect(() => store.set("large", Buffer.alloc(1001))).toThrow(storageError("ERR_TOO_LARGE", /maxBytes/));
    expect(store.keys()).toEqual(["small"]);
  });
});

test("what a newcomer writes at once is not overtaken by the manager's report of what is in use", async () => {
  const manager = await openStore({ maxSize: 3 });
  for (const key of ["a", "b", "c"]) manager.set(key, 1);
  await manager.sync();
  const newcomer = await openPeer(manager, { maxSize: 3 });
  newcomer.set("first", 1);
  for (const store of [newcomer, manager, newcomer]) await store.sync();
  newcomer.set("second", 1);
  expect(newcomer.keys().sort()).toEqual(["c", "first", "second"]);
});

test("an evicted entry does not come back because a sweep was due before its eviction was sent", async () => {
  const advance = fakeClock();
  const store = await openStore({ maxSize: 3 });
  for (const key of ["a", "b", "c"]) store.set(key, 1, key === "b" ? 10 : 0);
  await store.sync();
  await new Promise((resolve) => setImmediate(resolve));
  // A turn this long puts the next batch off until after the timers, and makes the manager's tick due.
  void store.sync();
  await Promise.resolve(Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150));
  store.set("d", 1);
  advance(10);
  await store.sync();
  expect(store.keys()).toEqual(["c", "d"]);
});
