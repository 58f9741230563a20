import { describe, expect, test } from "vitest";
import { createStore, fakeClock, storageError } from "../support/index.js";
import { awkwardKeys } from "../support/samples.js";

describe("spelling", () => {
  test("a string is parsed, an array is literal", () => {
    const store = createStore();
    store.set('a.b[0]["x.y"]', 1);
    store.set(["a.b"], 2);
    expect(store.get("a")).toEqual({ b: [{ "x.y": 1 }] });
    expect(store.get(["a", "b", 0, "x.y"])).toBe(1);
    expect(store.get("a.b.0['x.y']")).toBe(1);
    expect(store.get('["a.b"]')).toBe(2);
    expect(store.keys().sort()).toEqual(["a", "a.b"]);
  });

  test("the empty string and numbers are keys", () => {
    const store = createStore();
    store.set("", "empty");
    store.set(7, "seven");
    expect([store.get([""]), store.get("7"), store.get([7])]).toEqual(["empty", "seven", "seven"]);
    expect(store.keys().sort()).toEqual(["", "7"]);
  });

  test("an address is one entry with its own TTL", () => {
    const advance = fakeClock();
    const store = createStore();
    store.set(["ann@mail.test"], 1, 100);
    store.set(["10.1.2.3"], 2, 200);
    store.set(["10.1.2.4"], 3);
    expect(store.keys().sort()).toEqual(["10.1.2.3", "10.1.2.4", "ann@mail.test"]);
    advance(100);
    expect(store.keys().sort()).toEqual(["10.1.2.3", "10.1.2.4"]);
    advance(100);
    expect(store.keys()).toEqual(["10.1.2.4"]);
  });

  test("distinct keys never merge, as entries or as fields", async () => {
    const store = createStore();
    for (const [index, key] of awkwardKeys.entries()) {
      store.set([key], index);
      store.set(["fields", key], index);
    }
    await store.sync();
    expect(awkwardKeys.map((key) => store.get([key]))).toEqual([...awkwardKeys.keys()]);
    expect(awkwardKeys.map((key) => store.get(["fields", key]))).toEqual([...awkwardKeys.keys()]);
  });

  test("changing a path array after the call changes nothing", async () => {
    const store = createStore();
    const path = ["user", "name"];
    store.set(path, "Ann");
    path.fill("other");
    await store.sync();
    expect(store.entries()).toEqual([["user", { name: "Ann" }]]);
  });

  test.each([[[]], [null], [undefined], [{}], [true], [["a", null]], [["a", ["b"]]], [Symbol("s")]])(
    "%o is no path",
    async (path) => {
      const store = createStore();
      const invalid = storageError("ERR_INVALID_PATH");
      for (const method of ["get", "view", "has", "set", "delete", "ttl", "expire"]) {
        expect(() => store[method](path, 1), method).toThrow(invalid);
      }
      await expect(store.increment(path)).rejects.toThrow(invalid);
      await expect(store.setIfAbsent(path, 1)).rejects.toThrow(invalid);
      await expect(store.update(path, () => 1)).rejects.toThrow(invalid);
      await expect(store.getOrSet(path, () => 1)).rejects.toThrow(invalid);
      expect(store.size()).toBe(0);
    },
  );
});

describe("prototypes", () => {
  const names = ["constructor", "prototype", "toString", "__proto__", "hasOwnProperty"];

  test.each(names)("%s is absent until it is set", (name) => {
    const store = createStore();
    store.set("words", { list: [] });
    for (const path of [name, `words.${name}`, `words.list.${name}`]) {
      expect([store.get(path), store.view(path), store.has(path)]).toEqual([null, null, false]);
    }
  });

  test.each(names)("%s is an ordinary key", async (name) => {
    const store = createStore();
    store.set(name, 1);
    store.set(`words.${name}`, 1);
    expect(await store.increment(`words.${name}`)).toBe(2);
    expect(store.get(name)).toBe(1);
    expect(Object.entries(store.get("words"))).toEqual([[name, 2]]);
    expect(Object.entries(store.view("words"))).toEqual([[name, 2]]);
    expect(store.delete(`words.${name}`)).toBe(true);
    expect(Object.entries(store.get("words"))).toEqual([]);
  });

  test("no write or delete reaches a prototype", async () => {
    const { toString } = Object.prototype;
    const store = createStore();
    store.set("object", {});
    for (const start of ["", "object."]) {
      expect(store.delete(`${start}constructor.prototype.toString`)).toBe(false);
      expect(store.delete(`${start}__proto__.toString`)).toBe(false);
      store.set(`${start}__proto__.marked`, true, 60_000);
      store.set(`${start}constructor.prototype.marked`, true);
    }
    await store.sync();
    expect(Object.prototype.toString).toBe(toString);
    expect({}.marked).toBeUndefined();
    expect(store.get("object").marked).toBeUndefined();
    expect(store.get("object.__proto__.marked")).toBe(true);
  });

  test("paths do not descend into other values", () => {
    const store = createStore();
    store.set("all", { text: "abc", bytes: Buffer.from("abc"), map: new Map([["key", 1]]), date: new Date(0) });
    for (const path of ["text.length", "text[0]", "bytes[0]", "bytes.length", "map.key", "map.size", "date.getTime"]) {
      expect(store.get(`all.${path}`), path).toBeNull();
    }
    store.set("all.map.key", 2);
    expect(store.get("all.map")).toStrictEqual({ key: 2 });
  });
});

describe("containers", () => {
  test("an index makes an array, a name an object, in place of any plain value", () => {
    const store = createStore();
    store.set("a", "text");
    store.set("a.list[0].name", "Ann");
    store.set("a.codes.01", true);
    expect(store.get("a")).toStrictEqual({ list: [{ name: "Ann" }], codes: { "01": true } });
  });

  test("a huge index makes a small object", async () => {
    const store = createStore();
    store.set("orders.2000000000.paid", true);
    await store.sync();
    expect(store.get("orders")).toStrictEqual({ 2000000000: { paid: true } });
    expect(store.stats().bytes).toBeLessThan(200);
  });

  test("a gap of 1,024 slots is the largest in an array", () => {
    const store = createStore();
    store.set("near[1024]", 1);
    store.set("far[1025]", 1);
    expect(store.get("near")).toHaveLength(1025);
    expect(store.get("far")).toStrictEqual({ 1025: 1 });
  });

  test.each(["5000", "name", "length", "-1"])("writing %s on an array makes it an object", async (key) => {
    const store = createStore();
    store.set("list", ["a", "b", "c"]);
    store.delete("list[1]");
    store.set(["list", key], 0);
    expect(store.get("list")).toStrictEqual({ 0: "a", 2: "c", [key]: 0 });
    await store.sync();
    expect(store.get("list")).toStrictEqual({ 0: "a", 2: "c", [key]: 0 });
  });

  test("an array's length can be read", () => {
    const store = createStore();
    store.set("list", ["a", "b"]);
    expect(store.get("list.length")).toBe(2);
  });

  test("a hole is no value", async () => {
    const store = createStore();
    store.set("list[2]", "c");
    store.set("list[0]", "a");
    store.delete("list[0]");
    await store.sync();
    expect([store.has("list[0]"), store.has("list[1]"), store.get("list[1]")]).toEqual([false, false, null]);
    expect(Object.entries(store.get("list"))).toEqual([["2", "c"]]);
    expect(await store.setIfAbsent("list[1]", "b")).toBe(true);
  });
});

test("a path or name too long to travel is refused", () => {
  const store = createStore();
  const half = "k".repeat(2 ** 23);
  expect(() => store.set(`${half}${half}k`, 1)).toThrow(storageError("ERR_INVALID_PATH", /characters/));
  expect(() => store.set([half, half, "k"], 1)).toThrow(storageError("ERR_INVALID_PATH", /characters/));
  expect(() => store.publish(`${half}${half}k`, 1)).toThrow(storageError("ERR_INVALID_ARGUMENT", /characters/));
  expect(store.stats().pendingWrites).toBe(0);
});
