import fc from "fast-check";
import { expect, test } from "vitest";
import { Arena } from "../../dist/esm/data/arena.js";
import { spanOf, toBuffer } from "../../dist/esm/data/bytes.js";
import { decodeValue } from "../../dist/esm/data/decode.js";
import { encodeValue } from "../../dist/esm/data/encode.js";
import { Layout } from "../../dist/esm/data/layout.js";
import { leafOf } from "../../dist/esm/data/node.js";
import { PackedChildren } from "../../dist/esm/data/packed-children.js";
import { isContainer } from "../../dist/esm/data/value-format.js";
import { range } from "./support.js";

const encoded = (value) => spanOf(toBuffer(encodeValue(value)));

const key = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.constantFrom("constructor", "__proto__", "\ud800", "\ufeff", "7"),
);
const anything = fc.anything({
  key,
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withSparseArray: true,
  withUnicodeString: true,
  maxKeys: 20,
});
const error = fc
  .dictionary(key, anything)
  .map((own) => Object.defineProperties(new TypeError("no"), Object.getOwnPropertyDescriptors({ ...own, at: /x/g })));
const container = fc
  .oneof(anything, error, fc.constantFrom(range(3000), { text: "x".repeat(70_000) }))
  .filter((value) => value !== undefined)
  // Items of a Set that are stored alike become one.
  .map((value) => encoded(decodeValue(encoded(value))));

test("a layout gives the children that decoding and encoding each would", () => {
  const property = fc.property(container, (span) => {
    const value = decodeValue(span);
    const layout = Layout.of(span);
    if (!isContainer(value)) return void expect(layout).toBeUndefined();
    const children = Object.entries(value).map(([key, item]) => [key, toBuffer(encodeValue(item))]);
    expect(layout.count).toBe(children.length);
    expect(layout.size).toBe(children.reduce((sum, [key, bytes]) => sum + key.length + bytes.length, 1));
    for (const [child, [key, bytes]] of [...children.entries()].slice(-30)) {
      expect([layout.keyAt(span, child), layout.find(span, key)]).toEqual([key, child]);
      expect(toBuffer(layout.valueAt(span, child)).equals(bytes)).toBe(true);
    }
    expect(layout.find(span, "absent key")).toBe(-1);
  });
  fc.assert(property, { seed: 4, numRuns: 100 });
});

test("a value cut short anywhere has no layout", () => {
  const { buffer } = encoded({ a: [1, 300, 1.5, "text"], "\ud800": new Date(1), é: Buffer.alloc(300) });
  expect(range(buffer.length).filter((end) => Layout.of({ buffer, start: 0, end }))).toEqual([]);
});

test("packed children behave as a Map, through repacks, and their bytes keep nothing that was deleted", () => {
  const item = (n) => `secret ${n};`;
  const pairs = range(12).map((n) => [n, item(n)]);
  const bases = [
    range(12).map(item),
    Object.assign([], Object.fromEntries(pairs), { length: 99 }),
    Object.fromEntries(pairs),
    { ...Object.fromEntries(pairs), constructor: 1 },
  ];
  const step = fc.tuple(fc.constantFrom("set", "delete", "delete", "get", "repack"), fc.nat(14).map(String));
  const property = fc.property(
    fc.constantFrom(...bases),
    fc.array(step, { maxLength: 50, size: "max" }),
    (base, steps) => {
      const span = encoded(base);
      const children = new PackedChildren(span, Layout.of(span), 1);
      const model = new Map(Object.entries(base));
      for (const [n, [type, key]] of steps.entries()) {
        if (type === "set") children.set(key, leafOf(encoded(model.set(key, n).get(key)), 2));
        if (type === "delete") [children, model].forEach((each) => each.delete(key));
        if (type === "repack") children.moveTo(new Arena());
        if (type === "get") expect(children.get(key) && decodeValue(children.get(key).span)).toBe(model.get(key));
      }
      expect(Array.from(children, ([key, node]) => [key, decodeValue(node.span)])).toEqual([...model]);
      expect(children.size).toBe(model.size);
      const bytes = toBuffer(children.pack().span);
      expect(range(12).filter((n) => bytes.includes(item(n)))).toEqual(
        range(12).filter((n) => model.get(`${n}`) === item(n)),
      );
    },
  );
  fc.assert(property, { seed: 6, numRuns: 400 });
});
