import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeValue } from "../../dist/esm/data/encode.js";
import { expiriesIn } from "../../dist/esm/data/node.js";
import { find, readCopy } from "../../dist/esm/data/read.js";
import { Machine } from "../../dist/esm/replica/machine.js";
import { BatchBuilder, encodeBatch, KEEP_TTL, Kind, operation } from "../../dist/esm/replica/operation.js";
import { firstToEnd, ttlsKept } from "../../dist/esm/replica/seen-ttls.js";
import { State } from "../../dist/esm/replica/state.js";

const PROFILE = { pid: 1, hostname: "", presence: "", metadata: {}, maxSize: 2, maxBytes: 25 };

const step = fc.record({
  kind: fc.constantFrom(
    ..."Set Set Set Set Delete Expire Expire Increment SetIfAbsent Swap Evict Invalidate".split(" "),
  ),
  path: fc.constantFrom(["x"], ["x"], ["x", "a"], ["x", "a", "b"], ["x", "c"], ["y"], ["y", "a"], ["z"]),
  value: fc.constantFrom(1, { a: { b: 1 }, c: 2 }),
  flags: fc.constantFrom(0, 0, 32, 64, 96),
  ttl: fc.constantFrom(Infinity, 2, 6),
  tags: fc.constantFrom(undefined, ["t"]),
  writer: fc.nat(1),
  /** What follows the call: time passes, a sweep may run, and then the writer's batch may be committed. */
  after: fc.constantFrom(0, 1, 4),
  sweeps: fc.boolean(),
  commits: fc.boolean(),
});

function operationOf({ kind, path, value, flags, ttl, tags }, { entries }, time) {
  const root = entries.roots.get(path[0]);
  const spot = find(root, path, () => time);
  const life = { flags: kind === "Increment" ? flags | KEEP_TTL : flags, deadline: time + ttl, tags };
  if (kind === "Evict") return operation(spot ? Kind.Evict : Kind.Nothing, [path[0]], root?.version);
  if (kind === "Set") life.seen = ttlsKept(root, path, life, time);
  if (kind === "Swap") life.seen = firstToEnd(spot, path, time);
  const argument = { Swap: spot?.node.version ?? 0, Increment: 1 }[kind] ?? time;
  return operation(Kind[kind], path, argument, encodeValue(value), life);
}

/** All that a caller could have seen. */
function play(steps, withSweeps, format) {
  const state = new State();
  const machine = new Machine(state);
  let time = 100;
  const commit = (payload) =>
    machine.apply({ position: state.position + 1, term: 1, time, member: "a", counter: 0, payload, format });
  commit(encodeBatch([operation(Kind.Join, [""], 0, encodeValue(PROFILE))]));
  const batches = [new BatchBuilder(), new BatchBuilder()];
  return steps.map((each) => {
    batches[each.writer].add(operationOf(each, state, time));
    time += each.after;
    if (withSweeps && each.sweeps) commit(encodeBatch([operation(Kind.Sweep)]));
    const results = each.commits && commit(batches.splice(each.writer, 1, new BatchBuilder())[0].encode(0));
    const entries = Array.from(state.entries.roots, ([key, root]) => {
      const ttls = expiriesIn(root).filter(({ path }) => find(root, path, () => time));
      return [
        key,
        readCopy(root, [key], () => time),
        ttls.map(({ path, deadline }) => [path, deadline]),
        root.tags?.added,
      ];
    });
    return JSON.stringify([results, entries.filter(([, value]) => value !== undefined)]);
  });
}

const sweepsDoNotMatter = (format) =>
  fc.property(fc.array(step, { maxLength: 25, size: "max" }), (steps) => {
    expect(play(steps, true, format)).toEqual(play(steps, false, format));
  });

test("whether and when a sweep ran never changes the outcome of a write", () => {
  fc.assert(sweepsDoNotMatter(undefined), { seed: 5, numRuns: 2000 });
});

test.each([
  [2, 256],
  [1, 4096],
])("a sweep of format %i ends %i TTLs, as every reader of that format must", (format, limit) => {
  const machine = new Machine(new State());
  const commit = (time, operations) =>
    machine.apply({ position: time, term: 1, time, member: "a", counter: 0, payload: encodeBatch(operations), format });
  const set = (_, n) => operation(Kind.Set, [`k${n}`], 1, encodeValue(n), { flags: 0, deadline: 2 });
  commit(1, Array.from({ length: 5000 }, set));
  commit(2, [operation(Kind.Sweep)]);
  expect(machine.state.entries.roots.size).toBe(5000 - limit);
});

test("by the rules of format 1 it does", () => {
  expect(fc.check(sweepsDoNotMatter(1), { seed: 5, numRuns: 2000, endOnFailure: true }).failed).toBe(true);
});
