import { detach } from "./bytes.js";
import { DeadlineHeap, type Due } from "./heap.js";

// Each entry has a "use": the offset of its four numbers in one typed array, where they form a ring. Moving an entry
// to the front then touches little memory, and none that the garbage collector has to follow.
const OLDER = 0;
const NEWER = 1;
/** Twice the report period of its last use, plus 1 if this process read it in that period. */
const MARK = 2;
const STRIDE = 4;
/** Closes the ring: newer than the newest, older than the oldest. */
const RING = 0;

interface Deadline extends Due {
  readonly use: number;
}

/** The entries in order of use, with their total size. Each replica has its own order; only victims are agreed on. */
export class Recency {
  bytes = 0;
  private readonly uses = new Map<string, number>();
  private cells = new Int32Array(256 * STRIDE);
  /** These three are by use, divided by the stride. */
  private readonly keyOf = [""];
  private readonly bytesOf = [0];
  private readonly deadlineOf: (Deadline | undefined)[] = [undefined];
  private readonly free: number[] = [];
  private readonly deadlines = new DeadlineHeap<Deadline>();
  private period = 1;

  get size(): number {
    return this.uses.size;
  }

  find(key: string): number | undefined {
    return this.uses.get(key);
  }

  keys(): string[] {
    return [...this.uses.keys()];
  }

  /** Records an entry's size and deadline, and returns its use. One that is new here starts as the oldest. */
  measure(key: string, bytes: number, deadline: number): number {
    const use = this.uses.get(key) ?? this.add(detach(key));
    this.resize(use, bytes, deadline);
    return use;
  }

  forget(key: string): void {
    const use = this.uses.get(key);
    if (use === undefined) return;
    this.uses.delete(key);
    this.resize(use, 0, Infinity);
    this.unlink(use);
    this.keyOf[use / STRIDE] = "";
    this.free.push(use);
  }

  touch(use: number): void {
    if (this.cells[use + MARK]! >> 1 !== this.period) this.cells[use + MARK] = this.period << 1;
    this.unlink(use);
    this.link(use, this.cells[RING + OLDER]!, RING);
  }

  read(use: number): void {
    this.cells[use + MARK] = (this.period << 1) | 1;
    this.unlink(use);
    this.link(use, this.cells[RING + OLDER]!, RING);
  }

  /** The key to go next: an expired one, or else the least recently used. */
  victim(now: () => number): string {
    const soonest = this.deadlines.first;
    const use = soonest !== undefined && soonest.deadline <= now() ? soonest.use : this.cells[RING + NEWER]!;
    return this.keyOf[use / STRIDE]!;
  }

  /** The keys read here since the last call, oldest first: the latest `limit` of them. */
  takeReads(limit: number): string[] {
    const { cells, period } = this;
    const keys: string[] = [];
    for (let use = cells[RING + OLDER]!; cells[use + MARK]! >> 1 === period; use = cells[use + OLDER]!) {
      if (cells[use + MARK]! & 1 && keys.push(this.keyOf[use / STRIDE]!) >= limit) break;
    }
    this.period = (period % 2 ** 28) + 1;
    return keys.reverse();
  }

  /** The `limit` most recently used keys, oldest first. */
  newest(limit: number): string[] {
    const { cells } = this;
    const keys: string[] = [];
    for (let use = cells[RING + OLDER]!; use !== RING && keys.length < limit; use = cells[use + OLDER]!) {
      keys.push(this.keyOf[use / STRIDE]!);
    }
    return keys.reverse();
  }

  private add(key: string): number {
    const use = this.free.pop() ?? this.keyOf.length * STRIDE;
    if (use === this.cells.length) {
      const grown = new Int32Array(2 * use);
      grown.set(this.cells);
      this.cells = grown;
    }
    this.uses.set(key, use);
    this.keyOf[use / STRIDE] = key;
    this.bytesOf[use / STRIDE] = 0;
    this.deadlineOf[use / STRIDE] = undefined;
    this.cells[use + MARK] = 0;
    this.link(use, RING, this.cells[RING + NEWER]!);
    return use;
  }

  private resize(use: number, bytes: number, deadline: number): void {
    const index = use / STRIDE;
    this.bytes += bytes - this.bytesOf[index]!;
    this.bytesOf[index] = bytes;
    const old = this.deadlineOf[index];
    if ((old?.deadline ?? Infinity) === deadline) return;
    if (old) this.deadlines.remove(old);
    this.deadlineOf[index] = undefined;
    if (deadline !== Infinity) this.deadlines.add((this.deadlineOf[index] = { deadline, order: 0, slot: -1, use }));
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
