import fc from "fast-check";
import { expect, test } from "vitest";
import { Node } from "../../dist/esm/data/node.js";
import { Roots } from "../../dist/esm/data/roots.js";

const buffer = Buffer.alloc(1);
const step = fc.record({
  type: fc.constantFrom("bytes", "node", "get", "delete", "advance"),
  from: fc.nat(1000),
  // Long runs make the table grow and shrink by whole pages.
  count: fc.oneof(fc.constant(1), fc.nat(700)),
});

test("the table of entries behaves as a Map, also for an iterator that outlives changes", () => {
  const property = fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
    const roots = new Roots();
    const model = new Map();
    const cursors = [roots[Symbol.iterator](), model.entries()];
    let version = 0;
    for (const { type, from, count } of steps) {
      for (let i = from; i < from + count; i++) {
        const key = `key ${i}`;
        if (type === "bytes") roots.setBytes(roots.find(key), key, { buffer, start: 0, end: 1 }, ++version);
        if (type === "node") roots.set(key, new Node(buffer, 0, 1, ++version));
        if (type === "bytes" || type === "node") model.set(key, version);
        if (type === "get") expect(roots.get(key)?.version).toBe(model.get(key));
        if (type === "delete") [roots, model].forEach((table) => table.delete(key));
      }
      if (type === "advance") expect(cursors[0].next().value?.[0]).toBe(cursors[1].next().value?.[0]);
      expect(roots.size).toBe(model.size);
    }
    expect([...roots].map(([key, node]) => [key, node.version])).toEqual([...model]);
    expect(roots.keys()).toEqual([...model.keys()]);
  });
  fc.assert(property, { seed: 7, numRuns: 100 });
});
