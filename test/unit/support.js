import fc from "fast-check";
import { decodeValue } from "../../dist/esm/data/decode.js";
import { Capture, SnapshotLoader } from "../../dist/esm/replica/snapshot.js";

export const range = (length) => Array.from({ length }, (_, index) => index);

/** Wide enough to stay in their bytes when written into, and long enough not to be decoded by a write. */
const wide = (item) => [
  range(40).map(item),
  Object.fromEntries(range(40).map((n) => [n % 2 ? `k${n}` : `é${n}`, item(n)])),
];

export const values = fc.constantFrom(
  1,
  "text",
  {},
  { a: { b: 1 }, b: [1, 2] },
  { a: new Date(5), constructor: 1, "\ud800": 2 },
  [0, 1, 2],
  { a: 1, b: new Set([null, undefined]) },
  ...wide((n) => n),
  ...wide((n) => ({ a: n, b: "long ".repeat(10) })),
  ...wide((n) => (n % 3 ? n : [Buffer.from("bytes"), -0, new Map([[n, 1n]])][(n % 9) / 3])),
  { ...wide((n) => n)[1], constructor: 1, "\ud800": 2 },
  Object.assign(range(400), { 2000: 1 }),
  { a: range(900), b: "x".repeat(2000) },
);

const segment = fc.constantFrom("a", "a", "b", "0", "1", "3", "39", "41", "2000", "k1", "k3", "é2", "\ud800", "length");
export const paths = fc
  .tuple(fc.constantFrom("x", "x", "x", "xy", "z"), fc.array(segment, { maxLength: 2 }))
  .map((parts) => parts.flat());

/** A node as plain data. It works on those of the last release too. */
export function describeNode({ branch, span, size, version, expiry }) {
  const ttl = expiry && [expiry.deadline, expiry.order, expiry.staleForMs];
  if (!branch) return { value: decodeValue(span), size, version, ttl };
  const children = Array.from(branch.children, ([key, child]) => [key, describeNode(child)]);
  return { children, count: branch.children.size, length: branch.length, size, version, ttl };
}

export function throughSnapshot(state) {
  const capture = new Capture(state);
  for (const loader = new SnapshotLoader(); ;) {
    const loaded = loader.add(Buffer.from(capture.next()));
    if (loaded) return loaded;
  }
}
