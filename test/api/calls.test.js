import { describe, expect, test } from "vitest";
import { createStore, fakeClock, openPeer, openStore, storageError, until } from "../support/index.js";

// A write is first pending, then committed. Each read must give the same answer in both states.
async function pendingAndCommitted(store, check) {
  check();
  await store.sync();
  check();
}

describe("get, has, set and delete", () => {
  test("work before the first connection", async () => {
    const store = createStore();
    store.set("user.name", "Ann");
    store.set("gone", 1);
    store.delete("gone");
    await pendingAndCommitted(store, () => expect(store.entries()).toEqual([["user", { name: "Ann" }]]));
  });

  test("an absent path is null", () => {
    const store = createStore();
    store.set("user", { name: "Ann" });
    for (const path of ["nobody", "nobody.name", "user.age", "user.name.first"]) {
      expect([store.get(path), store.view(path), store.has(path), store.ttl(path)]).toEqual([null, null, false, null]);
    }
  });

  test.each([0, false, "", null])("%j is a value", async (value) => {
    const store = createStore();
    store.set("top", value);
    store.set("deep.field", value);
    await pendingAndCommitted(store, () => {
      expect([store.has("top"), store.has("deep.field")]).toEqual([true, true]);
      expect([store.get("top"), store.get("deep.field")]).toEqual([value, value]);
    });
  });

  test("set returns the value", () => {
    const value = { name: "Ann" };
    expect(createStore().set("user", value)).toBe(value);
  });

  test("setting undefined deletes", async () => {
    const store = createStore();
    store.set("user", { name: "Ann", age: 30 });
    store.set("other", 1);
    store.set("user.age", undefined);
    store.set("other", undefined);
    await pendingAndCommitted(store, () => expect(store.entries()).toStrictEqual([["user", { name: "Ann" }]]));
  });

  test("delete says whether something was there", () => {
    const store = createStore();
    store.set("user", { name: null });
    const paths = ["user.age", "user.name", "user.name", "user", "user", "no.such.path"];
    expect(paths.map((path) => store.delete(path))).toEqual([false, true, false, true, false, false]);
    expect(store.size()).toBe(0);
  });
});

describe("copies", () => {
  const create = () => ({ list: [{ n: 1 }], bytes: Buffer.from("abc"), at: new Date(5), map: new Map([[1, [2]]]) });
  function spoil(value) {
    value.list[0].n++;
    value.bytes.fill(0);
    value.at.setTime(0);
    value.map.get(1).push(3);
    value.extra = true;
  }

  test("changing an argument after set changes nothing stored", async () => {
    const store = createStore();
    const [whole, field, bytes] = [create(), create(), Buffer.from("abc")];
    store.set("whole", whole);
    store.set("deep.field", field);
    store.set("bytes", bytes);
    spoil(whole);
    spoil(field);
    bytes.fill(0);
    await pendingAndCommitted(store, () => {
      expect(["whole", "deep.field", "bytes"].map((path) => store.get(path))).toEqual([
        create(),
        create(),
        Buffer.from("abc"),
      ]);
    });
  });

  test("changing what get, values or entries returned changes nothing stored", async () => {
    const store = createStore();
    store.set("key", create());
    await pendingAndCommitted(store, () => {
      [store.get("key"), store.get("key"), store.values()[0], store.entries()[0][1]].forEach(spoil);
      store.get("key.bytes").fill(0);
      expect(store.get("key")).toEqual(create());
    });
  });
});

describe("view", () => {
  test("is deeply frozen and not copied", async () => {
    const store = createStore();
    store.set("user", { tags: [{ id: 1 }] });
    await pendingAndCommitted(store, () => {
      const user = store.view("user");
      expect(user).toEqual({ tags: [{ id: 1 }] });
      expect([user, user.tags, user.tags[0]].map(Object.isFrozen)).toEqual([true, true, true]);
      expect(store.view("user")).toBe(user);
      expect(Object.isFrozen(store.get("user").tags)).toBe(false);
    });
  });

  test("is never changed by a later write, local or remote", async () => {
    const store = await openStore();
    const peer = await openPeer(store);
    store.set("user", { address: { city: "Oslo" }, tags: ["a"] });
    const early = store.view("user");
    await store.sync();
    const late = store.view("user.address");
    store.set("user.address.city", "Rome");
    store.delete("user.tags[0]");
    peer.set("user.address.zip", "00100");
    await peer.sync();
    await store.sync();

    expect(early).toEqual({ address: { city: "Oslo" }, tags: ["a"] });
    expect(late).toEqual({ city: "Oslo" });
    expect(store.view("user.address")).toEqual({ city: "Rome", zip: "00100" });
    expect(Object.isFrozen(store.view("user").address)).toBe(true);
  });

  test.each([
    ["Buffer", () => Buffer.from("abc"), (bytes) => bytes.fill(0)],
    ["Date", () => new Date(5), (date) => date.setTime(0)],
    ["Map", () => new Map([[1, 2]]), (map) => map.clear()],
    ["Set", () => new Set([1]), (set) => set.add(2)],
  ])("gives no way to change a stored %s", async (_, create, change) => {
    const store = createStore();
    store.set("key", { field: create() });
    await store.sync();
    try {
      change(store.view("key").field);
    } catch {
      // Refusing the change is as good as handing out a copy.
    }
    expect(store.get("key")).toEqual({ field: create() });
  });
});

describe("listing", () => {
  function filled() {
    const store = createStore();
    store.set("user:1.name", "Ann");
    store.set("user:2", 2);
    store.set("users", 3);
    return store;
  }

  test("keys, values, entries and size are about entries", async () => {
    const store = filled();
    await pendingAndCommitted(store, () => {
      expect(store.keys().sort()).toEqual(["user:1", "user:2", "users"]);
      expect(store.values()).toEqual(store.keys().map((key) => store.get([key])));
      expect(store.entries()).toEqual(store.keys().map((key) => [key, store.get([key])]));
      expect(store.size()).toBe(3);
    });
  });

  test("a prefix is plain text", () => {
    const store = filled();
    store.set(["a.b*"], 4);
    store.set("a.b", 5);
    expect(store.keys("user:").sort()).toEqual(["user:1", "user:2"]);
    expect(store.values("user:1")).toEqual([{ name: "Ann" }]);
    expect(store.entries("a.")).toEqual([["a.b*", 4]]);
    expect(store.keys("*")).toEqual([]);
  });

  test("clear takes the entries with a prefix, or all, and spares later writes", async () => {
    const store = filled();
    await store.sync();
    store.set("user:3", "pending");
    store.clear("user:");
    store.set("user:4", 4);
    await pendingAndCommitted(store, () => expect(store.keys().sort()).toEqual(["user:4", "users"]));
    store.clear();
    await pendingAndCommitted(store, () => expect([store.size(), store.get("users")]).toEqual([0, null]));
  });

  test.each(["keys", "values", "entries", "clear"])("%s refuses a prefix that is no string", (method) => {
    const store = filled();
    expect(() => store[method]({})).toThrow(storageError("ERR_INVALID_ARGUMENT", /prefix/));
    expect(store.size()).toBe(3);
  });
});

describe("stats", () => {
  test("counts the hits and misses of get and view", async () => {
    const store = await openStore();
    store.set("key", null);
    store.get("key");
    store.view("key");
    store.get("other");
    store.has("key");
    expect(store.stats()).toMatchObject({ hits: 2, misses: 1 });
  });

  test("follows a write from pending to committed to deleted", async () => {
    const store = await openStore();
    const before = store.stats();
    expect(before).toEqual({
      ...{ hits: 0, misses: 0, entries: 0, bytes: 0, evictions: 0, expirations: 0, pendingWrites: 0, pendingBytes: 0 },
      logPosition: expect.any(Number),
      term: expect.any(Number),
    });

    store.set("key", "x".repeat(1000));
    expect(store.stats()).toMatchObject({ entries: 1, pendingWrites: 1 });
    expect(store.stats().pendingBytes).toBeGreaterThanOrEqual(1000);

    await store.sync();
    const after = store.stats();
    expect(after).toMatchObject({ entries: 1, pendingWrites: 0, pendingBytes: 0, term: before.term });
    expect(after.bytes).toBeGreaterThanOrEqual(1000);
    expect(after.bytes).toBeLessThan(1200);
    expect(after.logPosition).toBeGreaterThan(before.logPosition);

    store.delete("key");
    await store.sync();
    expect(store.stats()).toMatchObject({ entries: 0, bytes: 0 });
  });

  test("counts evictions and expirations", async () => {
    const advance = fakeClock();
    const store = await openStore({ maxSize: 2 });
    for (const key of ["a", "b", "c"]) store.set(key, 1);
    store.expire("c", 50);
    await store.sync();
    expect(store.stats()).toMatchObject({ evictions: 1, expirations: 0 });
    advance(50);
    await until(() => store.stats().expirations > 0);
    expect(store.stats()).toMatchObject({ entries: 1, evictions: 1, expirations: 1 });
  });
});
