import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeValue } from "../../dist/esm/data/encode.js";
import { Node } from "../../dist/esm/data/node.js";
import { Machine } from "../../dist/esm/replica/machine.js";
import { encodeBatch, Kind, operation } from "../../dist/esm/replica/operation.js";
import { Capture, SnapshotLoader } from "../../dist/esm/replica/snapshot.js";
import { State } from "../../dist/esm/replica/state.js";
import { describeNode, paths, range, values } from "./support.js";

function machineWith(operations) {
  const state = new State();
  const machine = new Machine(state);
  const apply = (ops) =>
    machine.apply({
      position: state.position + 1,
      term: 1,
      time: state.time + 1,
      member: "a",
      counter: 0,
      payload: encodeBatch(ops),
    });
  apply(operations);
  return { state, apply };
}

function* sets(paths) {
  for (const path of paths) yield operation(Kind.Set, path, 0, encodeValue(1));
}

const contentsOf = ({ entries }) =>
  JSON.stringify(
    [entries.bytes, Array.from(entries.roots, ([key, root]) => [key, root.tags?.added, describeNode(root)])],
    (_, value) => (typeof value === "bigint" ? `${value}` : value),
  );

test("a snapshot is the state at its start, whatever changes between its chunks, inside an entry too", () => {
  const step = fc.record({
    kind: fc.constantFrom("Set", "Set", "Set", "Delete", "Expire", "Increment", "Sweep", "Clear"),
    path: fc.oneof(
      paths,
      fc.constantFrom("0", "2500", "4199").chain((n) => fc.constantFrom(["x", "a", n], ["x", "a", n, "b"])),
    ),
    value: values,
    ttl: fc.constantFrom(Infinity, 3),
    tags: fc.constantFrom(undefined, ["t"], ["u"]),
  });
  const steps = fc.array(step, { maxLength: 6 });
  const property = fc.property(fc.array(steps, { minLength: 4, maxLength: 4 }), ([before, ...between]) => {
    const { state, apply } = machineWith(sets(range(4200).map((n) => ["x", "a", `${n}`])));
    const play = (some) => {
      for (const { kind, path, value, ttl, tags } of some) {
        const at = kind === "Clear" ? [path.length === 1 ? "" : "z"] : path;
        apply([
          operation(Kind[kind], at, state.time, encodeValue(value), { flags: 0, deadline: state.time + ttl, tags }),
        ]);
      }
    };
    play(before);
    const expected = contentsOf(state);
    const [capture, loader] = [new Capture(state), new SnapshotLoader()];
    let loaded;
    while (!(loaded = loader.add(Buffer.from(capture.next())))) play(between.pop() ?? []);
    expect(contentsOf(loaded) === expected).toBe(true);
  });
  fc.assert(property, { seed: 8, numRuns: 60 });
});

test("neither a chunk nor a write during the snapshot reads every child of a wide entry", () => {
  const { state, apply } = machineWith(sets(range(20_000).map((n) => ["users", `u${n}`])));
  let reads = 0;
  // Taking a row asks for the node's tags, which only a tagged root has itself.
  Object.defineProperty(Node.prototype, "tags", { get: () => void reads++, configurable: true });
  const capture = new Capture(state);
  apply(sets([["users", "u19999"]]));
  capture.next();
  capture.next();
  delete Node.prototype.tags;
  expect(reads).toBeGreaterThan(1000);
  expect(reads).toBeLessThan(5000);
});
