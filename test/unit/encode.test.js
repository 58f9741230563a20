import fc from "fast-check";
import { Packr } from "msgpackr";
import { expect, test } from "vitest";
import { toBuffer } from "../../dist/esm/data/bytes.js";
import { decodeValue } from "../../dist/esm/data/decode.js";
import { encodeValue } from "../../dist/esm/data/encode.js";

const packr = new Packr({ useRecords: false, variableMapSize: true });
const bytesOf = (value) => toBuffer(encodeValue(value)).toString("hex");
const packed = (value) => packr.pack(value).toString("hex");
const keyed = (count) => Object.fromEntries(Array.from({ length: count }, (_, i) => [`k${i}`, i]));
const LENGTHS = [0, 15, 16, 31, 32, 255, 256, 65_535, 65_536];

test("plain values have the bytes that msgpackr gives them", () => {
  const text = fc.string({ unit: "grapheme" }).filter((each) => !each.startsWith("\ufeff"));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      fc.constantFrom(null, true, false),
      fc.integer(),
      fc.double().filter((each) => !Object.is(each, -0)),
      text,
      fc.array(tie("value")),
      fc.dictionary(text, tie("value"), { noNullPrototype: true }),
    ),
  }));
  const property = fc.property(value, (each) => void expect(bytesOf(each)).toBe(packed(each)));
  fc.assert(property, { seed: 7, numRuns: 500 });
});

test("so they do on either side of each change of width", () => {
  const edges = [5, 7, 8, 15, 16, 31, 32].flatMap((bits) => [2 ** bits, -(2 ** bits)]);
  const values = [
    ...edges.flatMap((edge) => [edge - 1, edge, edge + 0.5, edge + 1]),
    ...LENGTHS.flatMap((length) => ["x".repeat(length), "é".repeat(length), Array(length).fill(1), keyed(length)]),
  ];
  for (const value of values) expect(bytesOf(value) === packed(value), JSON.stringify(value).slice(0, 40)).toBe(true);
});

test.each(LENGTHS)("an object of %i keys keeps its neighbours when its header has to change", (count) => {
  const dropping = { gone: undefined, "\ud800": () => {}, ...keyed(count), nothing: { toJSON() {} } };
  expect(bytesOf([1, dropping, 2]) === packed([1, keyed(count), 2])).toBe(true);
  const troubled = [1, { ...keyed(count), constructor: 3 }, 2];
  expect(JSON.stringify(decodeValue(encodeValue(troubled))) === JSON.stringify(troubled)).toBe(true);
});

test("a getter runs once, and may encode a value of its own", () => {
  const inner = [];
  const value = {
    before: "a",
    get middle() {
      inner.push(decodeValue(encodeValue({ other: new Date(5) })));
      return "b";
    },
    after: "c",
  };
  expect(bytesOf(value)).toBe(packed({ before: "a", middle: "b", after: "c" }));
  expect(inner).toEqual([{ other: new Date(5) }]);
});

test.each([["x".repeat(100)], ["é".repeat(100_000)], [Buffer.alloc(100_000)], [keyed(50_000)]])(
  "the limit is exact to the byte (%#)",
  (value) => {
    const size = bytesOf(value).length / 2;
    expect(() => encodeValue(value, 0, size - 1)).toThrow(/more than/);
    expect(toBuffer(encodeValue(value, 0, size)).length).toBe(size);
  },
);
