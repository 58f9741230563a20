import fc from "fast-check";
import { expect, test } from "vitest";
import { newestFirst } from "../../dist/esm/data/newest-first.js";
import { overlaps } from "../../dist/esm/data/path.js";
import { PrefixIndex } from "../../dist/esm/data/prefixes.js";
import { Recency } from "../../dist/esm/data/recency.js";
import { Roots } from "../../dist/esm/data/roots.js";
import { PathQueue } from "../../dist/esm/replica/path-queue.js";
import { range } from "./support.js";

const run = fc.record({ adds: fc.boolean(), from: fc.nat(600), count: fc.nat(500) });

test("the index of prefixes finds what a scan does", () => {
  const stem = fc.constantFrom("", "u", "user:", "user:1", "usher/", "\ud800", "\uffff");
  const property = fc.property(fc.array(fc.tuple(stem, run), { maxLength: 12 }), (steps) => {
    const index = new PrefixIndex([]);
    const keys = new Set();
    for (const [stem, { adds, from, count }] of steps) {
      for (const key of [stem, ...range(count).map((n) => stem + (from + n).toString(4))]) {
        if (adds && !keys.has(key)) [index, keys].forEach((each) => each.add(key));
        if (!adds && keys.delete(key)) index.delete(key);
      }
      for (const prefix of ["", "us", "usa", "user:", stem, stem + from.toString(4).slice(0, 3)]) {
        expect(index.under(prefix).sort()).toEqual([...keys].filter((key) => key.startsWith(prefix)).sort());
      }
    }
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test("the order of use behaves as a Map that moves a used key to its end", () => {
  const property = fc.property(fc.array(run, { maxLength: 12 }), (steps) => {
    const recency = new Recency();
    const model = new Map();
    for (const { adds, from, count } of steps) {
      for (const n of range(count)) {
        const key = from + n === 0 ? "" : `key ${from + n}`;
        model.delete(key);
        if (adds) recency.touch(recency.measure(key, model.set(key, n).get(key), Infinity));
        else recency.forget(key);
      }
      expect(recency.newest(Infinity)).toEqual([...model.keys()]);
      expect([...model.keys()].filter((key) => recency.find(key) === undefined)).toEqual([]);
      expect([recency.size, recency.bytes]).toEqual([model.size, [...model.values()].reduce((a, b) => a + b, 0)]);
    }
  });
  fc.assert(property, { seed: 2, numRuns: 60 });
});

test("entries come newest first, over many runs", () => {
  const roots = new Roots();
  const count = 20_011;
  const bytes = { buffer: Buffer.alloc(1), start: 0, end: 1 };
  for (const n of range(count)) roots.setBytes(roots.find(`${n}`), `${n}`, bytes, (n * 7919) % count);
  const versions = [...newestFirst(roots)].filter(Boolean).map(({ version }) => version);
  expect(versions).toEqual(range(count).reverse());
});

test("a queue of paths names each item as it becomes first among those that overlap it", () => {
  const path = fc.array(fc.constantFrom("a", "b"), { minLength: 1, maxLength: 3 });
  const property = fc.property(fc.array(fc.oneof(path, fc.nat(6)), { maxLength: 60, size: "max" }), (steps) => {
    const queue = new PathQueue(({ path }) => path);
    const items = [];
    const around = ({ path }) => items.filter((other) => overlaps(other.path, path));
    for (const [id, step] of steps.entries()) {
      if (Array.isArray(step)) {
        queue.add(items[items.push({ id, path: step }) - 1]);
      } else if (step < items.length) {
        const waiting = items.filter((item) => around(item)[0] !== item);
        const isFreed = (item) => waiting.includes(item) && around(item)[0] === item;
        expect(queue.remove(items.splice(step, 1)[0]).filter(isFreed)).toEqual(items.filter(isFreed));
      }
      for (const item of items) {
        if (queue.first(item.path) !== around(item)[0]) expect.fail(`a wrong first for ${item.path}`);
      }
      if (items.length > 0) expect(queue.overlapping(items[0].path)).toEqual(around(items[0]));
    }
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});
