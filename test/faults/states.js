// The state machine by itself, fed arbitrary operations.
import fc from "fast-check";
import { spanOf, toBuffer } from "../../dist/esm/data/bytes.js";
import { encodeValue } from "../../dist/esm/data/encode.js";
import { Machine } from "../../dist/esm/replica/machine.js";
import { encodeBatch, ENTRY_TTL, KEEP_TTL, Kind, operation } from "../../dist/esm/replica/operation.js";
import { emptyState, SnapshotLoader } from "../../dist/esm/replica/snapshot.js";

export const bytesOf = (value) => spanOf(toBuffer(encodeValue(value)));
export const profile = { pid: 1, hostname: "host", presence: "", metadata: {}, maxSize: Infinity, maxBytes: Infinity };

const { Set, Delete, Expire, Clear, Sweep, Increment, SetIfAbsent, Lock, Load, Fill, Release } = Kind;
const segment = fc.constantFrom("a", "b", "0", "1");

export const anyOperation = fc
  .record({
    kind: fc.constantFrom(
      Set,
      Set,
      Set,
      Delete,
      Expire,
      Clear,
      Sweep,
      Increment,
      SetIfAbsent,
      Lock,
      Load,
      Fill,
      Release,
    ),
    key: fc.constantFrom("k0", "k1", "k2", "k3", "k4", "k5"),
    below: fc.array(segment, { maxLength: 2 }),
    argument: fc.nat(40),
    // The long one fills a chunk, so that a capture pauses between entries and inside them.
    value: fc.constantFrom(1, "text", [1, { a: 2 }], { a: { b: 1 }, b: new Date(0) }, { a: "x".repeat(140_000), b: 1 }),
    flags: fc.constantFrom(0, 0, KEEP_TTL, ENTRY_TTL),
    deadline: fc.oneof(fc.constant(Infinity), fc.nat(60)),
  })
  .map(({ kind, key, below, argument, value, ...life }) =>
    operation(kind, [key, ...below], argument, bytesOf(value), life),
  );

/** Applies a batch as the next record. Each takes a millisecond. */
export function applyBatch(state, payload, observer) {
  const position = state.position + 1;
  new Machine(state, observer).apply({ position, term: 1, time: position, member: "member", counter: 0, payload });
}

export function applyAll(state, operations) {
  for (const each of operations) applyBatch(state, encodeBatch([each]));
  return state;
}

export function stateAfter(operations) {
  return applyAll(emptyState("origin"), [operation(Kind.Join, undefined, 0, bytesOf(profile)), ...operations]);
}

export function chunksOf(capture) {
  const chunks = [];
  for (let chunk; (chunk = capture.next());) chunks.push(chunk);
  return chunks;
}

export function loadChunks(chunks) {
  const loader = new SnapshotLoader();
  return chunks.map((chunk) => loader.add(chunk)).at(-1);
}

function describeNode([key, { branch, expiry, version, size, buffer, start }]) {
  const ttl = expiry && [expiry.deadline, expiry.order, expiry.staleForMs, expiry.path];
  const content = branch
    ? [branch.length, [...branch.children].map(describeNode)]
    : buffer.toString("latin1", start, start + size);
  return { key, version, size, ttl, content };
}

/** All that a state is, as plain data, read without the snapshot code. */
export function describeState({ origin, position, term, time, entries, roster, claims }) {
  return structuredClone({
    mark: [origin, position, term, time],
    entries: [...entries.roots].map(describeNode),
    totals: [entries.bytes, entries.version, entries.deadlines.first?.path, claims.lastToken],
    members: [...roster.members.values()],
    claims: claims.all(),
  });
}
