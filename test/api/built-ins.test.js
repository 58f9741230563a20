import vm from "node:vm";
import { beforeEach, describe, expect, test } from "vitest";
import { entryFromJson, entryToJson } from "../../dist/esm/transfer/export-format.js";
import { openStore } from "../support/index.js";
import { backends, catchWarnings } from "./support.js";

/** A value with all that `toEqual` would not look at laid open. */
function spelledOut(value) {
  if (value instanceof ArrayBuffer) return { buffer: [...new Uint8Array(value)] };
  if (value instanceof DataView) return { view: [...new Uint8Array(value.buffer, value.byteOffset, value.byteLength)] };
  if (value instanceof RegExp) return { pattern: String(value), at: value.lastIndex };
  if (value instanceof Map || Array.isArray(value)) return [...value].map(spelledOut);
  if (!(value instanceof Error)) return value;
  const { name, message, stack, cause, errors } = value;
  const type = value.constructor.name;
  return { type, name, message, stack, cause: spelledOut(cause), errors: spelledOut(errors), own: { ...value } };
}

const samples = Object.entries({
  "an ArrayBuffer": Uint8Array.of(1, 2, 3).buffer,
  "an empty ArrayBuffer": new ArrayBuffer(0),
  "a DataView of a part": new DataView(Uint8Array.of(1, 2, 3, 4).buffer, 1, 2),
  "a RegExp": Object.assign(/a\/[\n]+/giu, { lastIndex: 2 }),
  "a RegExp with half an emoji": new RegExp("\ud83d"),
  "an Error": new Error("no"),
  "an error with properties": Object.assign(new TypeError("no"), { code: 7, $at: new Date(0), name: "Own" }),
  "an error with a constructor property": Object.assign(new Error(), { constructor: Error.name }),
  "an error with a cause": new RangeError("outer", { cause: new Error("inner", { cause: { n: 1n } }) }),
  "an AggregateError": new AggregateError([new SyntaxError("a"), 2], "all"),
  "all of them in a Map": new Map([[/k/, [new Error("no"), new ArrayBuffer(2)]]]),
});

test.each(samples)("%s survives export and import", (_, value) => {
  const text = JSON.stringify(entryToJson({ key: "k", value, deadlines: [] }));
  expect(spelledOut(entryFromJson(JSON.parse(text)).value)).toEqual(spelledOut(value));
});

test.each([
  { $regexp: ["(", ""] },
  { $regexp: ["a", "q"] },
  { $regexp: "a" },
  { $error: ["Function", {}, {}] },
  { $error: ["Error", { mesage: "no" }, {}] },
  { $error: "no" },
])("an import names the place of %j", (bad) => {
  expect(() => entryFromJson({ key: "k", value: { at: bad } })).toThrow(/at k\.at, "\$(regexp|error)" must hold/);
});

describe.each(backends)("on the %s backend", (_, newStore) => {
  let options;
  let store;
  beforeEach(async () => {
    options = newStore();
    store = await openStore(options);
  });

  test.each(samples)("%s comes back whole", async (_, value) => {
    store.set("whole", value);
    store.set("part", { value });
    store.set("part.other", 1);
    const pending = store.get("whole");
    await store.flush();
    const peer = await openStore(options);
    for (const read of [pending, peer.get("whole"), peer.get("whole"), peer.view("whole"), peer.get("part").value]) {
      expect(spelledOut(read)).toEqual(spelledOut(value));
    }
  });

  test("what a reader does to one changes nothing", () => {
    store.set("bytes", new ArrayBuffer(1));
    store.set("pattern", /a/g);
    store.set("error", new Error("no", { cause: { n: 1 } }));
    for (const read of ["get", "view"]) {
      new Uint8Array(store[read]("bytes"))[0] = 1;
      expect(store[read]("pattern").test("a")).toBe(true);
      expect([new Uint8Array(store[read]("bytes"))[0], store[read]("pattern").lastIndex]).toEqual([0, 0]);
    }
    store.get("error").cause.n = 2;
    expect(() => (store.view("error").cause.n = 2)).toThrow(TypeError);
    expect(store.get("error").cause).toEqual({ n: 1 });
  });

  test("toJSON wins", () => {
    const values = [new Error("no"), /a/, new ArrayBuffer(1), new DataView(new ArrayBuffer(1))];
    store.set(
      "all",
      values.map((value) => Object.assign(value, { toJSON: () => "json" })),
    );
    expect(store.get("all")).toEqual(["json", "json", "json", "json"]);
  });

  test("another class of error keeps its name, on the built-in class that it extends", () => {
    class HttpError extends TypeError {
      get name() {
        return "HttpError";
      }
    }
    store.set("all", [
      new HttpError("a"),
      new DOMException("b", "AbortError"),
      vm.runInNewContext("new URIError('c')"),
    ]);
    expect(store.get("all").map((error) => [error.constructor, error.name, error.message])).toEqual([
      [TypeError, "HttpError", "a"],
      [Error, "AbortError", "b"],
      [URIError, "URIError", "c"],
    ]);
  });

  test("paths reach an error's enumerable properties", async () => {
    store.set("error", Object.assign(new Error("no"), { code: "E", tries: 1, detail: { a: 1, b: 2 } }));
    expect([store.get("error.detail.a"), store.view("error.code"), store.has("error.stack")]).toEqual([1, "E", false]);
    expect(await store.increment("error.tries")).toBe(2);
    expect(store.delete("error.detail.a")).toBe(true);
    expect({ ...store.get("error") }).toEqual({ code: "E", tries: 2, detail: { b: 2 } });
  });

  test("an error stays one through a write or a TTL inside it", async () => {
    const error = Object.assign(new TypeError("no", { cause: { n: 1 } }), { code: "E" });
    store.set("job", { error });
    store.set("job.error.seen", true);
    store.expire("job.error.code", 60_000);
    const pending = store.get("job.error");
    await store.flush();
    const peer = await openStore(options);
    for (const read of [pending, store.get("job").error, peer.get("job.error"), peer.view("job.error")]) {
      expect(spelledOut(read)).toEqual(spelledOut(Object.assign(error, { seen: true })));
    }
    expect(Object.isFrozen(peer.view("job.error").cause)).toBe(true);
  });
});

test("a cause with a cycle is dropped with a warning, and its error is kept", async () => {
  const warnings = catchWarnings();
  const store = await openStore();
  const error = new AggregateError([], "no");
  error.errors.push(error, error);
  store.set("pair", [error, "after"]);
  const [read, after] = store.get("pair");
  expect([read.message, read.errors, after]).toEqual(["no", null, "after"]);
  expect(warnings("HIVEMAP_NOT_DATA")).toEqual([expect.stringContaining('"errors"')]);
});

test("properties added to a RegExp or an ArrayBuffer are dropped with a warning", async () => {
  const warnings = catchWarnings();
  const store = await openStore();
  store.set("all", [Object.assign(/a/, { label: 1 }), Object.assign(new ArrayBuffer(1), { label: 1 })]);
  expect(store.get("all").map(spelledOut)).toEqual([{ pattern: "/a/", at: 0 }, { buffer: [0] }]);
  expect(warnings("HIVEMAP_NOT_DATA")).toEqual([/RegExp/, /ArrayBuffer/].map((kind) => expect.stringMatching(kind)));
});

test("a DataView whose bytes were transferred, and an error whose stack throws, are not refused", async () => {
  const store = await openStore();
  const view = new DataView(new ArrayBuffer(4));
  structuredClone(view.buffer, { transfer: [view.buffer] });
  const error = Object.defineProperty(new Error("no"), "stack", { get: () => JSON.parse("") });
  store.set("all", { view, error });
  expect([store.get("all.view").byteLength, String(store.get("all.error"))]).toEqual([0, "Error: no"]);
});
