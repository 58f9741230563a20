// The entries by key, in the order they were added.
//
// It is not a Map, because most entries of most replicas are never read: here such an entry is a row in a few flat
// arrays, with no object for the garbage collector to move, and becomes a node only when it is asked for.

import type { Span } from "./bytes.js";
import { Node } from "./node.js";

/** A row's whole numbers. */
const START = 0;
const SIZE = 1;
const INTS = 2;
/** Its numbers that may pass 32 bits. */
const RANK = 0;
const VERSION = 1;
const FLOATS = 2;

/** A slot of the index is a hash and then a row plus 1, or one of these. */
const FREE = 0;
const VACATED = -1;

const MIN_ROWS = 16;

/** Keys come from outside, and must not be chosen to collide. Nothing that a caller sees depends on the seed. */
const SEED = (Math.random() * 2 ** 32) | 0;

function hashOf(key: string): number {
  let hash = SEED;
  for (let i = 0; i < key.length; i++) {
    hash = Math.imul(hash ^ key.charCodeAt(i), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** Going by the old slots, rather than by rows, fills the new index nearly in order, which spares the cache. */
function reindex(old: Int32Array, index: Int32Array<ArrayBuffer>, renumbered?: Int32Array): Int32Array<ArrayBuffer> {
  const mask = index.length - 2;
  for (let from = 0; from < old.length; from += 2) {
    const content = old[from + 1]!;
    if (content === FREE || content === VACATED) continue;
    let slot = (old[from]! << 1) & mask;
    while (index[slot + 1] !== FREE) slot = (slot + 2) & mask;
    index[slot] = old[from]!;
    index[slot + 1] = renumbered ? renumbered[content - 1]! + 1 : content;
  }
  return index;
}

export class Roots implements Iterable<[string, Node]> {
  size = 0;
  /** An entry's rank grows in the order of the keys, and lasts until it is removed. */
  lastRank = 0;
  /** Rows are only appended. A removed entry leaves one without a key until the next rebuild. */
  private rows = 0;
  private keyOf = new Array<string | undefined>(MIN_ROWS);
  /** The entry's node, or just the buffer with its bytes. */
  private holders = new Array<Node | Buffer | undefined>(MIN_ROWS);
  private ints = new Int32Array(MIN_ROWS * INTS);
  private floats = new Float64Array(MIN_ROWS * FLOATS);
  /** Open addressing, never over half full. */
  private index = new Int32Array(MIN_ROWS * 4);
  /** What the last `find` worked out: the key's hash, and the slot where it is or would go. */
  private hash = 0;
  private slot = 0;
  /** Of the last `get`, which is often asked again. */
  private lastRow = 0;
  /** Where `rowAfter` last ended, since it is mostly asked for the next. */
  private hint = 0;

  /** The row of a key, or -1. Rows hold until the next change. */
  find(key: string): number {
    const { index } = this;
    const hash = (this.hash = hashOf(key));
    const mask = index.length - 2;
    let vacated = -1;
    for (let slot = (hash << 1) & mask; ; slot = (slot + 2) & mask) {
      const content = index[slot + 1]!;
      if (content === FREE) {
        this.slot = vacated < 0 ? slot : vacated;
        return -1;
      }
      if (content === VACATED) {
        if (vacated < 0) vacated = slot;
      } else if (index[slot] === hash && this.keyOf[content - 1] === key) {
        this.slot = slot;
        return content - 1;
      }
    }
  }

  has(key: string): boolean {
    return this.find(key) >= 0;
  }

  get(key: string): Node | undefined {
    const row = this.keyOf[this.lastRow] === key ? this.lastRow : this.find(key);
    if (row < 0) return undefined;
    this.lastRow = row;
    const holder = this.holders[row];
    return holder instanceof Node ? holder : (this.holders[row] = this.nodeAt(row));
  }

  set(key: string, node: Node): void {
    let row = this.find(key);
    if (row < 0) row = this.append(key);
    this.holders[row] = node;
  }

  /** Makes an entry these bytes and nothing more. `row` is what `find(key)` has just returned. */
  setBytes(row: number, key: string, buffer: Buffer, start: number, size: number, version: number): void {
    if (row < 0) row = this.append(key);
    this.holders[row] = buffer;
    this.ints[row * INTS + START] = start;
    this.ints[row * INTS + SIZE] = size;
    this.floats[row * FLOATS + VERSION] = version;
  }

  delete(key: string): void {
    const row = this.find(key);
    if (row < 0) return;
    this.index[this.slot + 1] = VACATED;
    this.keyOf[row] = this.holders[row] = undefined;
    if (--this.size < this.keyOf.length / 8 && this.keyOf.length > MIN_ROWS) this.reserve(2 * this.size);
  }

  keyAt(row: number): string {
    return this.keyOf[row]!;
  }

  rankAt(row: number): number {
    return this.floats[row * FLOATS + RANK]!;
  }

  /** To read: for an entry that is only bytes, the node is made for the occasion. */
  nodeAt(row: number): Node {
    const holder = this.holders[row]!;
    if (holder instanceof Node) return holder;
    const { ints } = this;
    return new Node(holder, ints[row * INTS + START]!, ints[row * INTS + SIZE]!, this.floats[row * FLOATS + VERSION]!);
  }

  /** Tells a row that the bytes of its one leaf now lie elsewhere. */
  moveBytes(row: number, { buffer, start }: Span): void {
    if (this.holders[row] instanceof Node) return;
    this.holders[row] = buffer;
    this.ints[row * INTS + START] = start;
  }

  /** The row of the first entry ranked after `rank`, or -1. Going by rank stays right through any change. */
  rowAfter(rank: number): number {
    let row = this.hint + 1;
    if (this.hint >= this.rows || this.rankAt(this.hint) !== rank) {
      row = 0;
      for (let high = this.rows; row < high;) {
        const middle = (row + high) >> 1;
        if (this.rankAt(middle) <= rank) row = middle + 1;
        else high = middle;
      }
    }
    while (row < this.rows && this.keyOf[row] === undefined) row++;
    return row < this.rows ? (this.hint = row) : -1;
  }

  *[Symbol.iterator](): Generator<[string, Node]> {
    for (let row = this.rowAfter(0); row >= 0;) {
      const rank = this.rankAt(row);
      yield [this.keyAt(row), this.nodeAt(row)];
      row = this.rowAfter(rank);
    }
  }

  keys(): string[] {
    return this.keyOf.filter((key) => key !== undefined);
  }

  *values(): Generator<Node> {
    for (const [, node] of this) yield node;
  }

  /** Rebuilds without the removed rows, with room for at least `count`. */
  reserve(count: number): void {
    const room = 2 ** Math.ceil(Math.log2(Math.max(count, this.size, MIN_ROWS)));
    const renumbered = this.rows > this.size ? this.closeGaps() : undefined;
    const { ints, floats, rows } = this;
    this.keyOf.length = this.holders.length = room;
    (this.ints = new Int32Array(room * INTS)).set(ints.subarray(0, rows * INTS));
    (this.floats = new Float64Array(room * FLOATS)).set(floats.subarray(0, rows * FLOATS));
    this.index = reindex(this.index, new Int32Array(room * 4), renumbered);
  }

  /** Moves the rows up over the removed ones, and returns where each went. */
  private closeGaps(): Int32Array {
    const { keyOf, holders, ints, floats, rows } = this;
    const renumbered = new Int32Array(rows);
    let row = 0;
    for (let old = 0; old < rows; old++) {
      if (keyOf[old] === undefined) continue;
      keyOf[row] = keyOf[old];
      holders[row] = holders[old];
      for (let i = 0; i < INTS; i++) ints[row * INTS + i] = ints[old * INTS + i]!;
      for (let i = 0; i < FLOATS; i++) floats[row * FLOATS + i] = floats[old * FLOATS + i]!;
      renumbered[old] = row++;
    }
    keyOf.fill(undefined, row, rows);
    holders.fill(undefined, row, rows);
    this.rows = row;
    return renumbered;
  }

  /** Adds the key that `find` has just missed. */
  private append(key: string): number {
    if (this.rows === this.keyOf.length) {
      this.reserve(1.25 * this.size + 1);
      this.find(key);
    }
    const row = this.rows++;
    this.index[this.slot] = this.hash;
    this.index[this.slot + 1] = row + 1;
    this.keyOf[row] = key;
    this.floats[row * FLOATS + RANK] = ++this.lastRank;
    this.size++;
    return row;
  }
}
