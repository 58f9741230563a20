import path from "node:path";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Machine } from "../../dist/esm/replica/machine.js";
import { State } from "../../dist/esm/replica/state.js";
import { describeWithOldRelease, oldReleaseFolder } from "../support/old-release.js";
import { describeNode, paths, throughSnapshot, values } from "./support.js";

const KINDS = "Set Set Set Set Set Delete Expire Expire Expire Increment SetIfAbsent Swap Swap Evict Sweep Clear";
const CLAIMS = "Lock Reserve Reserve Reserve Load Load Fill Release Release Join";

const step = fc.record({
  kind: fc.constantFrom(...`${KINDS} ${CLAIMS}`.split(" ")),
  path: paths,
  value: values,
  flags: fc.constantFrom(0, 0, 32, 64, 96),
  ttl: fc.constantFrom(Infinity, Infinity, 1, 5, 30),
  lateBy: fc.constantFrom(0, 3, 20),
  number: fc.nat(8),
});
const record = fc.record({
  member: fc.constantFrom("a", "b"),
  steps: fc.array(step, { minLength: 1, maxLength: 4 }),
  after: fc.constantFrom(0, 2, 10),
  reloads: fc.constantFrom(false, false, false, true),
});

function describeState({ entries, claims }) {
  const roots = Array.from(entries.roots, ([key, root]) => [key, describeNode(root)]);
  return JSON.stringify({ roots, bytes: entries.bytes, version: entries.version, claims: claims.all() }, (_, value) =>
    typeof value === "bigint" || value instanceof Map || Object.is(value, -0) ? `${typeof value}` : value,
  );
}

describeWithOldRelease("records of format 1", () => {
  test("give the states and results that their release gave, through snapshots too", async () => {
    const files = ["replica/machine", "replica/state", "replica/operation", "data/encode", "data/read"];
    const urls = files.map((file) => pathToFileURL(path.join(oldReleaseFolder, "dist/esm", `${file}.js`)).href);
    const old = Object.assign({}, ...(await Promise.all(urls.map((url) => import(url)))));

    function operationOf({ kind, path, value, flags, ttl, lateBy, number }, { entries }, time) {
      const root = entries.roots.get(path[0]);
      const isCall = ["Set", "Delete", "Expire"].includes(kind);
      const version = old.find(root, path, () => -Infinity)?.node.version ?? 0;
      if (kind === "Join") value = { pid: 1, hostname: "", presence: "", metadata: {}, maxSize: 2, maxBytes: 3000 };
      if (kind === "Evict") [path, number] = [[path[0]], root?.version ?? 0];
      if (kind === "Clear") path = [path.length === 3 ? "" : path[0]];
      const argument = isCall ? time - lateBy : kind === "Swap" ? version : number;
      const life = { flags: kind === "Increment" ? flags | 32 : flags, deadline: time + ttl };
      return old.operation(old.Kind[kind], path, argument, old.encodeValue(value), life);
    }

    const joins = ["a", "b"].map((member) => ({
      member,
      after: 0,
      steps: [{ kind: "Join", path: [""], ttl: 0, number: 0 }],
    }));
    const property = fc.property(fc.array(record, { maxLength: 30, size: "max" }), (records) => {
      const released = new old.Machine(new old.State());
      let machine = new Machine(new State());
      let time = 1000;
      for (const [index, { member, steps, after, reloads }] of [...joins, ...records].entries()) {
        time += after;
        const batch = new old.BatchBuilder();
        for (const each of steps) batch.add(operationOf(each, released.state, time));
        const logged = { position: index + 1, term: 1, time, member, counter: 0, payload: batch.encode(0) };
        expect(machine.apply({ ...logged, format: 1 })).toEqual(released.apply(logged));
        if (reloads) machine = new Machine(throughSnapshot(machine.state));
      }
      expect(describeState(machine.state)).toBe(describeState(released.state));
    });
    fc.assert(property, { seed: 11, numRuns: 300 });
  });
});
