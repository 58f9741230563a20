import { beforeEach, describe, expect, test, vi } from "vitest";
import { fakeClock, openPeer, openStore, sleep, storageError, until } from "../support/index.js";

let advance;
let store;

beforeEach(async () => {
  advance = fakeClock();
  store = await openStore();
});

describe("increment", () => {
  test("starts from zero, adds any finite number, and is readable once it resolves", async () => {
    expect(await store.increment("page.views")).toBe(1);
    expect(await store.increment("page.views", 10)).toBe(11);
    expect(await store.increment("page.views", -0.5)).toBe(10.5);
    expect(store.get("page")).toEqual({ views: 10.5 });
  });

  test("keeps its place among the handle's other writes", async () => {
    store.set("count", 10);
    const first = store.increment("count");
    store.set("count", 20);
    expect(await Promise.all([first, store.increment("count")])).toEqual([11, 21]);
  });

  test("applies its TTL only when it creates the number", async () => {
    await store.increment("hits", 1, { ttl: 100 });
    advance(60);
    expect([await store.increment("hits", 1, { ttl: 100 }), store.ttl("hits")]).toEqual([2, 40]);
    advance(40);
    expect([await store.increment("hits", 1, { ttl: 100 }), store.ttl("hits")]).toEqual([1, 100]);
  });

  test.each([["7"], [null], [true], [{ n: 1 }], [[1]], [7n]])("leaves %o as it was", async (value) => {
    store.set("key", value);
    await expect(store.increment("key")).rejects.toThrow(storageError("ERR_NOT_A_NUMBER", /key/));
    expect(store.get("key")).toEqual(value);
  });

  test.each(["1", NaN, Infinity, 1n])("refuses to add %o", async (by) => {
    await expect(store.increment("key", by)).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT"));
    expect(store.has("key")).toBe(false);
  });
});

describe("setIfAbsent", () => {
  test.each([0, false, "", null])("leaves %j and its TTL alone", async (value) => {
    store.set("key", value);
    expect(await store.setIfAbsent("key", "new", 100)).toBe(false);
    expect([store.get("key"), store.ttl("key")]).toEqual([value, Infinity]);
  });

  test("takes an expired path", async () => {
    expect(await store.setIfAbsent("job.owner", "a", 100)).toBe(true);
    advance(99);
    expect(await store.setIfAbsent("job.owner", "b")).toBe(false);
    advance(1);
    expect(await store.setIfAbsent("job.owner", "c")).toBe(true);
    expect([store.get("job"), store.ttl("job.owner")]).toEqual([{ owner: "c" }, Infinity]);
  });
});

describe("update", () => {
  test("gives fn null or a copy, and resolves to the value now there", async () => {
    expect(await store.update("list", (list) => [list])).toEqual([null]);
    expect(await store.update("list", (list) => (list.push(1), list))).toEqual([null, 1]);
    expect(store.get("list")).toEqual([null, 1]);
  });

  test("sees the handle's pending write", async () => {
    store.set("count", 5);
    expect(await store.update("count", (count) => count + 1)).toBe(6);
  });

  test("writes nothing when fn returns undefined or throws", async () => {
    store.set("list", [1]);
    expect(await store.update("list", (list) => void list.push(2))).toEqual([1]);
    const failure = new Error("no");
    const fail = () => {
      throw failure;
    };
    await expect(store.update("list", fail)).rejects.toBe(failure);
    expect(await store.update("list", (list) => [...list, 3])).toEqual([1, 3]);
  });

  test("keeps the TTLs unless given one", async () => {
    store.set("user", { name: "Ann" }, 500);
    store.set("user.token", "t0", 100);
    await store.update("user", (user) => ({ ...user, name: "Bo" }));
    expect([store.ttl("user"), store.ttl("user.token")]).toEqual([500, 100]);
    await store.update("user", (user) => user, 900);
    expect(store.ttl("user")).toBe(900);
  });

  test("sees null once the value has expired", async () => {
    store.set("count", 5, 100);
    await store.sync();
    advance(100);
    expect(await store.update("count", (count) => [count])).toEqual([null]);
    expect(store.ttl("count")).toBe(Infinity);
  });

  test("loses nothing when calls in one handle overlap", async () => {
    await Promise.all(Array.from({ length: 100 }, () => store.update("count", (count) => count + 1)));
    expect(store.get("count")).toBe(100);
  });

  test.each(["user", "user.cart", "user.cart.items"])("runs fn again after a write to %s", async (path) => {
    const peer = await openPeer(store);
    store.set("user.cart", { items: 1 });
    await store.sync();
    const value = { user: { cart: { items: 10 } }, "user.cart": { items: 10 }, "user.cart.items": 10 }[path];
    const fn = vi.fn(async ({ items }) => {
      if (items === 1) {
        peer.set(path, value);
        await peer.sync();
      }
      return { items: items + 1 };
    });
    expect(await store.update("user.cart", fn)).toEqual({ items: 11 });
    expect(fn).toHaveBeenCalledTimes(2);
  });
});

test.each(["update", "getOrSet", "lock"])("%s refuses what is no function", async (method) => {
  await expect(store[method]("key", "value")).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT", /function/));
});

test("an update waits for nothing that happens beside its path", async () => {
  store = await openStore({ timeout: 1000 });
  const other = await openPeer(store);
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  // One of these two loses, and then holds its turn for longer than the timeout.
  const slow = [1, 2].map(() => other.update("a.y", async (y) => (y === null ? 1 : finished)));
  await until(() => store.get("a.y") === 1);
  let runs = 0;
  const addOne = async (x) => {
    other.set("a.z", ++runs);
    await other.sync();
    await sleep(50);
    return x + 1;
  };
  await Promise.all(Array.from({ length: 30 }, () => store.update("a.x", addOne)));
  finish(2);
  await Promise.all(slow);
  expect([store.get("a.x"), runs]).toEqual([30, 59]);
});
