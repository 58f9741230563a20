// The entries by key, in the order they were added: a hash index over rows. A Map would need an object for each.

import type { Span } from "./bytes.js";
import { hashOf } from "./hash.js";
import type { Node } from "./node.js";
import { PrefixIndex } from "./prefixes.js";
import { Rows } from "./rows.js";

/** A slot of the index is a hash and then a row plus 1, or one of these. */
const FREE = 0;
const VACATED = -1;

const MIN_ROWS = 16;
const SHRINK_ROWS = 2048;

/** Going by the old slots, rather than by rows, fills the new index nearly in order, which spares the cache. */
function reindex(old: Int32Array, index: Int32Array, renumbered?: Int32Array): void {
  const mask = index.length - 2;
  for (let from = 0; from < old.length; from += 2) {
    const content = old[from + 1]!;
    if (content === FREE || content === VACATED) continue;
    let slot = (old[from]! << 1) & mask;
    while (index[slot + 1] !== FREE) slot = (slot + 2) & mask;
    index[slot] = old[from]!;
    index[slot + 1] = renumbered ? renumbered[content - 1]! + 1 : content;
  }
}

function sharedStart(text: string, other: string): string {
  let length = 0;
  while (length < text.length && text.charCodeAt(length) === other.charCodeAt(length)) length++;
  return length < text.length ? text.slice(0, length) : text;
}

export class Roots implements Iterable<[string, Node]> {
  size = 0;
  /** An entry's rank grows in the order of the keys, and lasts until it is removed. */
  lastRank = 0;
  /** Every key starts with this, so clearing it can drop the whole table. A removal does not make it longer. */
  sharedPrefix = "";
  private readonly rows = new Rows();
  /** Open addressing, never over half full. */
  private index = new Int32Array(MIN_ROWS * 4);
  /** What the last `find` worked out: the key's hash, and the slot where it is or would go. */
  private hash = 0;
  private slot = 0;
  /** Of the last `get`, which is often asked again. */
  private lastRow = 0;
  /** Where `rowAfter` last ended, since it is mostly asked for the next. */
  private hint = 0;
  /** Made when a prefix is first asked for. */
  private prefixes: PrefixIndex | undefined = undefined;

  /** An empty table to take this one's place. */
  successor(): Roots {
    return Object.assign(new Roots(), { prefixes: this.prefixes && new PrefixIndex([]) });
  }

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
      } else if (index[slot] === hash && this.rows.key(content - 1) === key) {
        this.slot = slot;
        return content - 1;
      }
    }
  }

  has(key: string): boolean {
    return this.find(key) >= 0;
  }

  get(key: string): Node | undefined {
    const { rows } = this;
    const row = rows.key(this.lastRow) === key ? this.lastRow : this.find(key);
    if (row < 0) return undefined;
    this.lastRow = row;
    return rows.setNode(row, rows.node(row));
  }

  set(key: string, node: Node): void {
    const row = this.find(key);
    this.rows.setNode(row < 0 ? this.append(key) : row, node);
  }

  /** Makes an entry these bytes and nothing more. `row` is what `find(key)` has just returned. */
  setBytes(row: number, key: string, bytes: Span, version: number): void {
    this.rows.setBytes(row < 0 ? this.append(key) : row, bytes, version);
  }

  delete(key: string): void {
    const row = this.find(key);
    if (row < 0) return;
    this.index[this.slot + 1] = VACATED;
    this.rows.remove(row);
    this.prefixes?.delete(key);
    // Moving an eighth of a large table would stall.
    if (--this.size < Math.min(this.room / 8, SHRINK_ROWS + this.room / 512) && this.room > MIN_ROWS)
      this.reserve(2 * this.size);
  }

  keyAt(row: number): string {
    return this.rows.key(row)!;
  }

  rankAt(row: number): number {
    return this.rows.rank(row);
  }

  /** To read: unlike `get`, it leaves an entry that is only bytes as it is. */
  nodeAt(row: number): Node {
    return this.rows.node(row);
  }

  /** Call after moving the bytes of what `nodeAt` returned. */
  moveBytes(row: number, root: Node): void {
    this.rows.moveBytes(row, root);
  }

  /** The row of the first entry ranked after `rank`, or -1. Going by rank stays right through any change. */
  rowAfter(rank: number): number {
    const { rows } = this;
    let row = this.hint + 1;
    if (this.hint >= rows.count || this.rankAt(this.hint) !== rank) {
      row = 0;
      for (let high = rows.count; row < high;) {
        const middle = (row + high) >> 1;
        if (this.rankAt(middle) <= rank) row = middle + 1;
        else high = middle;
      }
    }
    row = rows.next(row);
    return row < 0 ? row : (this.hint = row);
  }

  *[Symbol.iterator](): Generator<[string, Node]> {
    for (let row = this.rowAfter(0); row >= 0;) {
      const rank = this.rankAt(row);
      yield [this.keyAt(row), this.nodeAt(row)];
      row = this.rowAfter(rank);
    }
  }

  keys(): string[] {
    const keys: string[] = [];
    for (let row = 0; row < this.rows.count; row++) {
      const key = this.rows.key(row);
      if (key !== undefined) keys.push(key);
    }
    return keys;
  }

  /** The keys that start with `prefix`, in order. */
  under(prefix: string): string[] {
    return prefix === "" ? this.keys() : this.inOrder((this.prefixes ??= new PrefixIndex(this.keys())).under(prefix));
  }

  /** Those of these keys that are here, in order and each once. */
  inOrder(keys: readonly string[]): string[] {
    const rows = new Int32Array(keys.length).map((_, i) => this.find(keys[i]!)).sort();
    const ordered: string[] = [];
    rows.forEach((row, i) => row >= 0 && row !== rows[i - 1] && ordered.push(this.keyAt(row)));
    return ordered;
  }

  *values(): Generator<Node> {
    for (const [, node] of this) yield node;
  }

  /** Rebuilds without the removed rows, with room for at least `count`. */
  reserve(count: number): void {
    const room = 2 ** Math.ceil(Math.log2(Math.max(count, this.size, MIN_ROWS)));
    const { rows, index } = this;
    // Hashing a few keys again costs less than going through a large index.
    const isSparse = this.size < this.room / 8;
    const renumbered = rows.count > this.size && !isSparse ? new Int32Array(rows.count) : undefined;
    if (rows.count > this.size) rows.closeGaps(renumbered);
    this.lastRow = 0;
    this.index = new Int32Array(room * 4);
    if (!isSparse) return reindex(index, this.index, renumbered);
    for (let row = 0; row < rows.count; row++) {
      this.find(this.keyAt(row));
      this.enter(row);
    }
  }

  /** The rows, removed ones included, that the index has room for. */
  private get room(): number {
    return this.index.length >> 2;
  }

  /** Adds the key that `find` has just missed. */
  private append(key: string): number {
    if (this.rows.count === this.room) {
      this.reserve(1.25 * this.size + 1);
      this.find(key);
    }
    const row = this.rows.append(key, ++this.lastRank);
    this.enter(row);
    this.sharedPrefix = this.size++ === 0 ? key : sharedStart(this.sharedPrefix, key);
    this.prefixes?.add(key);
    return row;
  }

  /** Puts a row in the slot where `find` has just missed its key. */
  private enter(row: number): void {
    this.index[this.slot] = this.hash;
    this.index[this.slot + 1] = row + 1;
  }
}
