import { describe, expect, test } from "vitest";
import { createStore, fakeClock, openStore, storageError } from "../support/index.js";
import { backends } from "./support.js";

describe.each(backends)("on the %s backend", (_, place) => {
  /** Whether `invalidate(tag)` deletes the entry "k" after `write`: the same whether that is pending or committed. */
  async function deletes(write, tag) {
    const outcomes = [];
    for (const syncs of [false, true]) {
      const store = await openStore(place());
      store.set("k", { n: 1 }, { tags: "old" });
      await store.sync();
      const written = write(store);
      if (written instanceof Promise) await written;
      if (syncs) await store.sync();
      store.get("k");
      store.invalidate(tag);
      outcomes.push(store.get("k") === null, store.size() === 0);
      await store.sync();
      outcomes.push(store.get("k") === null);
    }
    return [...new Set(outcomes)];
  }

  test.each([
    ["a set", (store) => store.set("k", 2), false, false],
    ["a set with tags", (store) => store.set("k", 2, { tags: ["new"] }), false, true],
    ["a set with keepTtl", (store) => store.set("k", 2, { keepTtl: true }), false, false],
    ["a set inside", (store) => store.set("k.a", 2, { tags: ["new"] }), true, true],
    ["a delete inside", (store) => store.delete("k.n"), true, false],
    ["a delete and a set inside", (store) => (store.delete("k"), store.set("k.a", 2)), false, false],
    ["an invalidate and a set inside", (store) => (store.invalidate("old"), store.set("k.a", 2)), false, false],
    ["expire", (store) => store.expire("k", 600_000), true, false],
    ["increment", (store) => store.increment("k.n"), true, false],
    ["an update", (store) => store.update("k", () => 2), true, false],
    ["an update with tags", (store) => store.update("k", () => 2, { tags: "new" }), false, true],
    ["an update with no tags", (store) => store.update("k", () => 2, { tags: [] }), false, false],
    ["setIfAbsent inside", (store) => store.setIfAbsent("k.a", 2, { tags: "new" }), true, true],
    ["a setIfAbsent that loses", (store) => store.setIfAbsent("k", 2, { tags: "new" }), true, false],
    ["a load inside", (store) => store.getOrSet("k.a", () => 2, { tags: "new" }), true, true],
  ])("the tags after %s", async (_, write, hasOld, hasNew) => {
    expect([await deletes(write, "old"), await deletes(write, "new")]).toEqual([[hasOld], [hasNew]]);
  });

  test("a call after an invalidate gets no result of a load from before it", async () => {
    const store = await openStore(place());
    let second;
    const load = () => {
      store.invalidate("t");
      second = Promise.resolve().then(() => store.getOrSet("k", () => "new", { tags: "t" }));
      return "old";
    };
    expect([await store.getOrSet("k", load, { tags: "t" }), await second]).toEqual(["old", "new"]);
  });

  test("tags count towards maxBytes, and an invalidated entry makes room at once", async () => {
    const store = await openStore({ ...place(), maxBytes: 100 });
    store.set("a", 1, { tags: ["x".repeat(40), "x".repeat(40)] });
    store.set("b", 1, { tags: "y".repeat(40) });
    expect(store.stats().bytes).toBe(84);
    store.invalidate("y".repeat(40));
    store.set("c", 1, { tags: "z".repeat(40) });
    expect(store.keys()).toEqual(["a", "c"]);
    store.set("c.more", 1, { tags: "w".repeat(40) });
    await store.sync();
    expect(store.keys()).toEqual(["c"]);
    expect(() => store.set("d", 1, { tags: "x".repeat(100) })).toThrow(storageError("ERR_TOO_LARGE"));
  });
});

test("tags go with an entry that expires", async () => {
  const advance = fakeClock();
  const store = await openStore();
  store.set("k.a", 1, { tags: "t" });
  store.expire("k", 100);
  await store.sync();
  advance(100);
  store.set("k.b", 2);
  store.invalidate("t");
  await store.sync();
  expect(store.get("k")).toEqual({ b: 2 });
});

test("any string is a tag, and an entry may have many", async () => {
  const store = await openStore();
  const tags = ["", "__proto__", "\ud800", "a,b", ...Array.from({ length: 40 }, (_, n) => `t${n}`)];
  for (const tag of tags) {
    for (const each of tags) store.set("k.a", 1, { tags: each });
    store.invalidate(["a", "\ufffd"]);
    await store.sync();
    expect(store.has("k")).toBe(true);
    store.invalidate(tag);
    await store.sync();
    expect(store.stats()).toMatchObject({ entries: 0, bytes: 0 });
  }
});

test.each([[5], [[5]], [{}], [["a", null]], [Array.from({ length: 100_001 }, (_, n) => `${n}`)]])(
  "wrong tags are refused (%#)",
  async (tags) => {
    const store = createStore();
    const refusal = storageError("ERR_INVALID_ARGUMENT", /tag/i);
    expect(() => store.set("k", 1, { tags })).toThrow(refusal);
    expect(() => store.invalidate(tags)).toThrow(refusal);
    await expect(store.getOrSet("k", () => 1, { tags })).rejects.toThrow(refusal);
  },
);
