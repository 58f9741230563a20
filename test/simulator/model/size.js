// What `maxBytes` counts, for the kinds of value that a run stores.

import { valueOf } from "./tree.js";

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const numberBytes = (n) => (n >>> 0 !== n ? 9 : n < 128 ? 1 : n < 256 ? 2 : n < 65536 ? 3 : 5);
const headerBytes = (items) => (items < 16 ? 1 : 3);
/** A marker and a tag. */
const TAG_BYTES = 4;

const isSparse = (value) => Array.isArray(value) && Object.keys(value).length < value.length;
const hasTags = (value) =>
  Buffer.isBuffer(value) || isSparse(value) || (typeof value === "object" && Object.values(value ?? {}).some(hasTags));

function encodedBytes(value) {
  if (value === null || typeof value === "boolean") return 1;
  if (typeof value === "number") return numberBytes(value);
  if (typeof value === "string") return value.length + (value.length < 32 ? 1 : value.length < 256 ? 2 : 3);
  if (Buffer.isBuffer(value))
    return 1 + TAG_BYTES + encodedBytes("Buffer") + (value.length < 256 ? 2 : 3) + value.length;
  const keys = Object.keys(value);
  const items = sum(Object.values(value).map(encodedBytes));
  if (!Array.isArray(value)) return headerBytes(keys.length) + sum(keys.map(encodedBytes)) + items;
  if (!isSparse(value)) return headerBytes(keys.length) + items;
  return (
    headerBytes(3 + 2 * keys.length) + TAG_BYTES + sum([value.length, ...keys].map(Number).map(numberBytes)) + items
  );
}

const sizes = new WeakMap();

/** A value counts as encoded until something is written inside it, and from then on child by child. */
function sizeOf(node) {
  if (!sizes.has(node)) {
    const value = node.opened ? undefined : valueOf(node, -Infinity);
    sizes.set(node, node.opened ? 1 + bytesIn(node) : encodedBytes(value) + (hasTags(value) ? 2 : 0));
  }
  return sizes.get(node);
}

/** Of the children of a node, or the entries of a model's root. */
export function bytesIn({ children }) {
  return sum(Array.from(children, ([key, child]) => key.length + sizeOf(child) + (child.tags?.join("").length ?? 0)));
}
