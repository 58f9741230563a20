import fc from "fast-check";
import { expect, test } from "vitest";
import { toBuffer } from "../../dist/esm/data/bytes.js";
import { readCopy } from "../../dist/esm/data/read.js";
import { encodeValue } from "../../dist/esm/data/encode.js";
import { Machine } from "../../dist/esm/replica/machine.js";
import { NOBODY } from "../../dist/esm/replica/observer.js";
import { BatchBuilder, KEEP_TTL, Kind, operation } from "../../dist/esm/replica/operation.js";
import { State } from "../../dist/esm/replica/state.js";

const TIME = 1000;

function outcome(payload, skims) {
  const state = new State();
  let heard = 0;
  const machine = new Machine(state, { ...NOBODY, changed: () => heard++, skims: () => skims });
  const results = machine.apply({ position: 1, term: 1, time: TIME, member: "a", counter: 0, payload });
  const { roots, version, bytes } = state.entries;
  const entries = Array.from(roots, ([key, root]) => ({
    value: readCopy(root, [key], () => TIME),
    bytes: toBuffer(root.span),
    version: root.version,
    deadline: root.expiry?.deadline,
  }));
  return { heard, state: { results, entries, version, bytes } };
}

test("a member that adds up a run of increments ends as one that applies each", () => {
  const run = fc.record({
    path: fc.constantFrom(["a"], ["b"], ["a", "x"]),
    first: fc.constantFrom(undefined, undefined, 126, 0.1, "text", Infinity),
    by: fc.constantFrom(1, -1, 0.1, 0, 2 ** 31, Number.MAX_VALUE),
    deadline: fc.constantFrom(Infinity, TIME - 1, TIME + 1),
    times: fc.integer({ min: 1, max: 5 }),
  });
  let skipped = 0;
  const property = fc.property(fc.array(run), (runs) => {
    const batch = new BatchBuilder();
    for (const { path, first, by, deadline, times } of runs) {
      if (first !== undefined) batch.add(operation(Kind.Set, path, TIME, encodeValue(first)));
      const increment = operation(Kind.Increment, path, by, undefined, { flags: KEEP_TTL, deadline });
      for (let i = 0; i < times; i++) batch.add(increment);
    }
    const [each, summed] = [false, true].map((skims) => outcome(batch.encode(0), skims));
    expect(summed.state).toEqual(each.state);
    skipped += each.heard - summed.heard;
  });
  fc.assert(property, { seed: 3, numRuns: 500 });
  expect(skipped).toBeGreaterThan(0);
});
