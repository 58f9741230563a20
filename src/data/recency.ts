import { detach } from "./bytes.js";
import { hashOf } from "./hash.js";
import { DeadlineHeap, type Due } from "./heap.js";

// Each entry has a "use": the offset of its four numbers in one typed array, where they form a ring. Moving an entry
// to the front then touches little memory, and none that the garbage collector has to follow.
const OLDER = 0;
const NEWER = 1;
/** Twice the report period of its last use, plus 1 if this process read it in that period. */
const MARK = 2;
const HASH = 3;
const STRIDE = 4;
/** Closes the ring: newer than the newest, older than the oldest. */
const RING = 0;

interface Deadline extends Due {
  readonly use: number;
}

const PAGE_BITS = 9;

/** A list in pages, so that growing never copies it. */
class Pages<T> {
  private readonly pages: (T | undefined)[][] = [];

  get(index: number): T | undefined {
    return this.pages[index >> PAGE_BITS]?.[index & ((1 << PAGE_BITS) - 1)];
  }

  set(index: number, item: T | undefined): void {
    const page = (this.pages[index >> PAGE_BITS] ??= new Array<T | undefined>(1 << PAGE_BITS).fill(undefined));
    page[index & ((1 << PAGE_BITS) - 1)] = item;
  }
}

/** The entries in order of use, with their total size. Each replica has its own order; only victims are agreed on. */
export class Recency {
  bytes = 0;
  size = 0;
  /** The uses by the hashes of their keys, never over half full. A `Map` of a million stalls whenever it is rebuilt. */
  private slots = new Int32Array(512);
  /** No entry is larger. */
  private largest = 0;
  private cells = new Int32Array(256 * STRIDE);
  /** These three are by use, divided by the stride. */
  private readonly keyOf = new Pages<string>();
  private bytesOf = new Float64Array(256);
  private readonly deadlineOf = new Pages<Deadline>();
  /** How many of those have ever been taken, the ring's included. */
  private taken = 1;
  /** The last use that was given up. Each leads to the one before as its `OLDER`. */
  private free = RING;
  private readonly deadlines = new DeadlineHeap<Deadline>();
  private period = 1;

  find(key: string): number | undefined {
    return this.slots[this.slotOf(key, hashOf(key))] || undefined;
  }

  *keys(): Generator<string> {
    for (let i = 1; i < this.taken; i++) if (this.keyOf.get(i) !== undefined) yield this.keyOf.get(i)!;
  }

  /** Up to `limit` of the entries with more bytes than this. */
  largerThan(bytes: number, limit: number): string[] {
    const keys: string[] = [];
    if (this.largest <= bytes) return keys;
    for (let i = 0; i < this.taken; i++) {
      if (this.bytesOf[i]! > bytes && keys.push(this.keyOf.get(i)!) >= limit) return keys;
    }
    // The caller evicts them.
    this.largest = bytes;
    return keys;
  }

  /** Records an entry's size and deadline, and returns its use. One that is new here starts as the oldest. */
  measure(key: string, bytes: number, deadline: number): number {
    const hash = hashOf(key);
    const use = this.slots[this.slotOf(key, hash)] || this.add(detach(key), hash);
    this.resize(use, bytes, deadline);
    return use;
  }

  forget(key: string): void {
    const slot = this.slotOf(key, hashOf(key));
    const use = this.slots[slot]!;
    if (use === RING) return;
    this.vacate(slot);
    this.size--;
    this.resize(use, 0, Infinity);
    this.unlink(use);
    this.keyOf.set(use / STRIDE, undefined);
    this.cells[use + OLDER] = this.free;
    this.free = use;
  }

  touch(use: number): void {
    if (this.cells[use + MARK]! >> 1 !== this.period) this.cells[use + MARK] = this.period << 1;
    this.unlink(use);
    this.link(use, this.cells[RING + OLDER]!, RING);
  }

  /** On the path of every read, and so written out. */
  read(use: number): void {
    const { cells } = this;
    cells[use + MARK] = (this.period << 1) | 1;
    const newest = cells[RING + OLDER]!;
    if (newest === use) return;
    const older = cells[use + OLDER]!;
    const newer = cells[use + NEWER]!;
    cells[older + NEWER] = newer;
    cells[newer + OLDER] = older;
    cells[use + OLDER] = newest;
    cells[use + NEWER] = RING;
    cells[newest + NEWER] = cells[RING + OLDER] = use;
  }

  /** The key to go next: an expired one, or else the least recently used. */
  victim(now: () => number): string {
    const soonest = this.deadlines.first;
    const use = soonest !== undefined && soonest.deadline <= now() ? soonest.use : this.cells[RING + NEWER]!;
    return this.keyOf.get(use / STRIDE)!;
  }

  /** The keys read here since the last call, oldest first: the latest `limit` of them. */
  takeReads(limit: number): string[] {
    const { cells, period } = this;
    const keys: string[] = [];
    for (let use = cells[RING + OLDER]!; cells[use + MARK]! >> 1 === period; use = cells[use + OLDER]!) {
      if (cells[use + MARK]! & 1 && keys.push(this.keyOf.get(use / STRIDE)!) >= limit) break;
    }
    this.period = (period % 2 ** 28) + 1;
    return keys.reverse();
  }

  /** The `limit` most recently used keys, oldest first. */
  newest(limit: number): string[] {
    const { cells } = this;
    const keys: string[] = [];
    for (let use = cells[RING + OLDER]!; use !== RING && keys.length < limit; use = cells[use + OLDER]!) {
      keys.push(this.keyOf.get(use / STRIDE)!);
    }
    return keys.reverse();
  }

  /** Where a key's use is, or would go. */
  private slotOf(key: string, hash: number): number {
    const { slots, cells } = this;
    for (let slot = hash; ; slot++) {
      const use = slots[(slot &= slots.length - 1)]!;
      if (use === RING || (cells[use + HASH] === hash && this.keyOf.get(use / STRIDE) === key)) return slot;
    }
  }

  /** Frees a slot, moving up those that had to pass it. */
  private vacate(slot: number): void {
    const { slots, cells } = this;
    const mask = slots.length - 1;
    for (let next = (slot + 1) & mask; slots[next] !== RING; next = (next + 1) & mask) {
      if (((next - cells[slots[next]! + HASH]!) & mask) < ((next - slot) & mask)) continue;
      slots[slot] = slots[next]!;
      slot = next;
    }
    slots[slot] = RING;
  }

  /** Makes room for this many entries. That takes time in proportion to those that are here. */
  reserve(count: number): void {
    const { cells, bytesOf } = this;
    if (count < bytesOf.length) return;
    const room = 2 ** Math.ceil(Math.log2(count + 1));
    (this.cells = new Int32Array(room * STRIDE)).set(cells);
    (this.bytesOf = new Float64Array(room)).set(bytesOf);
    const slots = (this.slots = new Int32Array(2 * room));
    for (let i = 1; i < this.taken; i++) {
      if (this.keyOf.get(i) === undefined) continue;
      let slot = cells[i * STRIDE + HASH]!;
      while (slots[(slot &= slots.length - 1)] !== RING) slot++;
      slots[slot] = i * STRIDE;
    }
  }

  private add(key: string, hash: number): number {
    this.reserve(this.size + 1);
    const use = this.free || this.taken++ * STRIDE;
    if (this.free) this.free = this.cells[use + OLDER]!;
    this.slots[this.slotOf(key, hash)] = use;
    this.cells[use + HASH] = hash;
    this.size++;
    this.keyOf.set(use / STRIDE, key);
    this.cells[use + MARK] = 0;
    this.link(use, RING, this.cells[RING + NEWER]!);
    return use;
  }

  private resize(use: number, bytes: number, deadline: number): void {
    const index = use / STRIDE;
    this.bytes += bytes - this.bytesOf[index]!;
    this.bytesOf[index] = bytes;
    if (bytes > this.largest) this.largest = bytes;
    const old = this.deadlineOf.get(index);
    if ((old?.deadline ?? Infinity) === deadline) return;
    if (old) this.deadlines.remove(old);
    const due = deadline === Infinity ? undefined : { deadline, order: 0, slot: -1, use };
    this.deadlineOf.set(index, due);
    if (due) this.deadlines.add(due);
  }

  private unlink(use: number): void {
    const { cells } = this;
    const older = cells[use + OLDER]!;
    const newer = cells[use + NEWER]!;
    cells[older + NEWER] = newer;
    cells[newer + OLDER] = older;
  }

  private link(use: number, older: number, newer: number): void {
    const { cells } = this;
    cells[use + OLDER] = older;
    cells[use + NEWER] = newer;
    cells[older + NEWER] = cells[newer + OLDER] = use;
  }
}
