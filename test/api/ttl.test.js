import { beforeEach, describe, expect, test } from "vitest";
import { fakeClock, openStore, storageError } from "../support/index.js";

let advance;
let store;

beforeEach(async () => {
  advance = fakeClock();
  store = await openStore();
});

describe.each([
  ["pending", async () => {}],
  ["committed", () => store.sync()],
])("with writes %s", (_, settle) => {
  test("a value is gone from every read from its deadline on", async () => {
    store.set("key", { field: 1 }, 100);
    await settle();
    advance(99);
    expect([store.get("key.field"), store.ttl("key"), store.size()]).toEqual([1, 1, 1]);
    advance(1);
    for (const path of ["key", "key.field"]) {
      expect([store.get(path), store.view(path), store.has(path), store.ttl(path)]).toEqual([null, null, false, null]);
    }
    expect([store.keys(), store.values(), store.entries(), store.size()]).toEqual([[], [], [], 0]);
    expect([store.expire("key", 100), store.delete("key")]).toEqual([false, false]);
  });

  test("an expired field is gone through its parent", async () => {
    store.set("user.name", "Ann");
    store.set("user.token", "t0", 100);
    await settle();
    const before = store.view("user");
    advance(100);
    for (const user of [store.get("user"), store.view("user"), store.values()[0], store.entries()[0][1]]) {
      expect(user).toStrictEqual({ name: "Ann" });
    }
    expect(before).toEqual({ name: "Ann", token: "t0" });
  });

  test("an expired element leaves a hole", async () => {
    store.set("list", ["a", "b", "c"]);
    store.expire("list[1]", 100);
    await settle();
    advance(100);
    expect(Object.keys(store.get("list"))).toEqual(["0", "2"]);
  });

  test("a TTL belongs to the path, however it is spelled", async () => {
    store.set("a.list[0]", 1, 100);
    await settle();
    expect([store.ttl("a.list.0"), store.ttl(["a", "list", 0]), store.ttl('a["list"][0]')]).toEqual([100, 100, 100]);
    store.set(["a", "list", "0"], 2);
    advance(100);
    expect(store.get("a.list[0]")).toBe(2);
  });

  test("the TTL of a key with a dot is not that of the nested path", async () => {
    store.set(["a", "b.c"], 1, 100);
    store.set("a.b.c", 2);
    await settle();
    advance(100);
    expect(store.get("a")).toEqual({ b: { c: 2 } });
  });

  test("ttl counts ancestors, not children", async () => {
    store.set("a", {}, 100);
    store.set("a.short", 1, 50);
    store.set("a.long", 1, 500);
    store.set("b.short", 1, 50);
    await settle();
    expect(["a", "a.short", "a.long", "b"].map((path) => store.ttl(path))).toEqual([100, 50, 100, Infinity]);
  });

  test("set replaces the TTLs at and below its path, and leaves those above", async () => {
    store.set("a", {}, 1000);
    store.set("a.b", {}, 100);
    store.set("a.b.c", 1, 50);
    await settle();
    store.set("a.b", { c: 2 });
    expect(["a", "a.b", "a.b.c"].map((path) => store.ttl(path))).toEqual([1000, 1000, 1000]);
  });

  test("keepTtl keeps the TTLs of the paths that still exist", async () => {
    store.set("a", {}, 1000);
    store.set("a.kept", 1, 100);
    store.set("a.dropped", 1, 100);
    await settle();
    advance(40);
    store.set("a", { kept: 2 }, { keepTtl: true });
    store.set("a.dropped", 3, { keepTtl: true });
    expect(["a", "a.kept", "a.dropped"].map((path) => store.ttl(path))).toEqual([960, 60, 960]);
  });

  test("a deleted path forgets its TTL", async () => {
    store.set("a.b", 1, 100);
    await settle();
    store.delete("a");
    store.set("a.b", 2, { keepTtl: true });
    expect(store.ttl("a.b")).toBe(Infinity);
  });

  test("writing under an expired ancestor starts from empty", async () => {
    store.set("session", { user: "Ann" }, 100);
    await settle();
    advance(100);
    store.set("session.theme", "dark");
    expect([store.get("session"), store.ttl("session")]).toEqual([{ theme: "dark" }, Infinity]);
    await store.sync();
    expect([store.get("session"), store.ttl("session")]).toEqual([{ theme: "dark" }, Infinity]);
  });

  test("expire changes only the TTL", async () => {
    store.set("key", { field: 1 }, 100);
    await settle();
    expect([store.expire("key", 500), store.ttl("key")]).toEqual([true, 500]);
    expect([store.expire("key", 0), store.ttl("key")]).toEqual([true, Infinity]);
    expect(store.expire("key.other", 500)).toBe(false);
    await store.sync();
    expect(store.get("key")).toEqual({ field: 1 });
    expect([store.expire("key", -1), store.has("key")]).toEqual([true, false]);
  });
});

test("0 and Infinity mean none, and a negative TTL has passed", () => {
  store.set("zero", 1, 0);
  store.set("infinite", 1, { ttl: Infinity });
  store.set("negative", "old");
  store.set("negative", 1, -1);
  expect(["zero", "infinite", "negative"].map((key) => store.ttl(key))).toEqual([Infinity, Infinity, null]);
});

test.each([NaN, "100", true, { ttl: "100" }])("the TTL %o is refused", (ttl) => {
  store.set("key", "old");
  expect(() => store.set("key", "new", ttl)).toThrow(storageError("ERR_INVALID_ARGUMENT", /ttl/i));
  expect(() => store.expire("key", ttl)).toThrow(storageError("ERR_INVALID_ARGUMENT", /ttl/i));
  expect([store.get("key"), store.ttl("key")]).toEqual(["old", Infinity]);
});

describe("the ttl option", () => {
  test("a write that names no TTL gives its whole entry this one, afresh", async () => {
    const cache = await openStore({ ttl: 100 });
    cache.set("user.name", "Ann");
    await cache.sync();
    advance(60);
    expect(cache.ttl("user")).toBe(40);
    cache.set("user.age", 30);
    await cache.sync();
    expect([cache.ttl("user"), cache.ttl("user.name")]).toEqual([100, 100]);
    advance(100);
    expect(cache.size()).toBe(0);
  });

  test("a named TTL wins", async () => {
    const cache = await openStore({ ttl: 100 });
    cache.set("long", 1, 500);
    cache.set("none", 1, 0);
    cache.set("kept", 1, 300);
    cache.set("kept", 2, { keepTtl: true });
    await cache.sync();
    expect(["long", "none", "kept"].map((key) => cache.ttl(key))).toEqual([500, Infinity, 300]);
  });

  test("covers entries that awaited calls create", async () => {
    const cache = await openStore({ ttl: 100 });
    await cache.increment("a");
    await cache.setIfAbsent("b", 1);
    await cache.update("c", () => 1);
    await cache.getOrSet("d", () => 1);
    expect(["a", "b", "c", "d"].map((key) => cache.ttl(key))).toEqual([100, 100, 100, 100]);
  });
});
