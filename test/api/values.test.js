import vm from "node:vm";
import { describe, expect, test } from "vitest";
import { createStore, storageError } from "../support/index.js";
import { exactValues } from "../support/samples.js";

async function expectStored(value, expected) {
  const store = createStore();
  store.set("whole", value);
  store.set("deep.field", value);
  const read = () => [store.get("whole"), store.get("deep.field"), store.get("deep").field];
  expect(read()).toStrictEqual([expected, expected, expected]);
  await store.sync();
  expect(read()).toStrictEqual([expected, expected, expected]);
}

function nested(levels) {
  let value = 1;
  for (let level = 0; level < levels; level++) value = { n: value };
  return value;
}

test.each(Object.entries(exactValues))("%s keeps its type and value", (_, value) => expectStored(value, value));

describe("anything else follows JSON", () => {
  class Point {
    x = 1;
    get y() {
      return 2;
    }
  }
  const shared = { n: 1 };

  test.each([
    ["toJSON", { price: { toJSON: () => "9.99" } }, { price: "9.99" }],
    ["a URL", new URL("http://localhost/a"), "http://localhost/a"],
    ["an instance", new Point(), { x: 1 }],
    ["an object with no prototype", Object.assign(Object.create(null), { a: 1 }), { a: 1 }],
    ["a getter", Object.defineProperty({}, "a", { get: () => 1, enumerable: true }), { a: 1 }],
    ["dropped properties", { a: 1, f() {}, u: undefined, s: Symbol("s"), [Symbol("k")]: 1 }, { a: 1 }],
    ["what an array cannot drop", [undefined, () => {}, Symbol("s")], [null, null, null]],
    ["boxed primitives", [Object(1), Object("a"), Object(false)], [1, "a", false]],
    ["one object met twice", [shared, shared], [{ n: 1 }, { n: 1 }]],
  ])("%s", (_, value, expected) => expectStored(value, expected));

  test("one object met twice is stored as two", () => {
    const store = createStore();
    store.set("pair", [shared, shared]);
    store.set("pair[0].n", 2);
    expect(store.get("pair")).toEqual([{ n: 2 }, { n: 1 }]);
  });
});

test("values from another realm, as under Jest, keep their types", () => {
  const source = "({ at: new Date(5), map: new Map([[1, [2]]]), set: new Set([1]), bytes: Uint16Array.of(1) })";
  const expected = { at: new Date(5), map: new Map([[1, [2]]]), set: new Set([1]), bytes: Uint16Array.of(1) };
  return expectStored(vm.runInNewContext(source), expected);
});

describe("refused values", () => {
  const cycle = { list: [] };
  cycle.list.push(cycle);
  const mapCycle = new Map();
  mapCycle.set("self", mapCycle);

  test.each([
    ["a cycle", cycle],
    ["a cycle through a Map", mapCycle],
    ["a function", () => {}],
    ["a symbol", Symbol("s")],
    ["300 levels", nested(300)],
    ["100,000 levels", nested(100_000)],
  ])("%s changes nothing", async (_, value) => {
    const store = createStore();
    store.set("key", "old", 60_000);
    expect(() => store.set("key", value)).toThrow(storageError("ERR_INVALID_VALUE"));
    await expect(store.update("key", () => value)).rejects.toThrow(storageError("ERR_INVALID_VALUE"));
    await expect(store.setIfAbsent("new", value)).rejects.toThrow(storageError("ERR_INVALID_VALUE"));
    await expect(store.getOrSet("new", () => value)).rejects.toThrow(storageError("ERR_INVALID_VALUE"));
    await store.sync();
    expect(store.entries()).toEqual([["key", "old"]]);
    expect(store.ttl("key")).toBeLessThanOrEqual(60_000);
  });

  test("256 levels are the most", async () => {
    await expectStored(nested(250), nested(250));
    const store = createStore();
    store.set("key", nested(255));
    expect(() => store.set("key", nested(257))).toThrow(storageError("ERR_INVALID_VALUE", /256/));
  });

  test("path and value count together towards the limit", () => {
    const store = createStore();
    const tooDeep = storageError(expect.stringMatching(/^ERR_INVALID_(PATH|VALUE)$/), /256/);
    expect(() => store.set(Array(200).fill("n"), nested(100))).toThrow(tooDeep);
    expect(() => store.set(Array(300).fill("n"), 1)).toThrow(tooDeep);
    expect(store.size()).toBe(0);
  });
});

test("a toJSON that writes to the store spoils neither value", async () => {
  const store = createStore();
  store.set("outer", { before: "a", inner: { toJSON: () => store.set("inner", ["x"]) }, after: "b" });
  await store.sync();
  expect(store.get("outer")).toEqual({ before: "a", inner: ["x"], after: "b" });
  expect(store.get("inner")).toEqual(["x"]);
});
