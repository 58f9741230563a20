// A decoded value takes several times the memory of its bytes, so only some stay decoded for the next read.
//
// The first few are kept at once. Up to a budget, a value is kept when it is read a second time. Past the budget it has
// to be read again and again, and an entry that nobody has read for a period goes back to being bytes. So a scan adds
// little, and a working set of any size is soon read at full speed.

import { intern } from "../data/bytes.js";
import { walk, type Node } from "../data/node.js";
import type { Segments } from "../data/path.js";
import type { Keeper, Now, Reader } from "../data/read.js";
import type { Overlay } from "./overlay.js";
import type { State } from "./state.js";

/** These sizes are of encoded values, each with an overhead. */
const FREE_BYTES = 512 * 1024;
const LEAST_BUDGET_BYTES = 2 * 1024 * 1024;
const OVERHEAD_BYTES = 64;
/** The budget is this share of the store, if that is more. */
const BUDGET_SHARE = 1 / 8;
/** Past the budget, one in this many decodings of a small value is kept. */
const ODDS = 16;
/** A value of this size is too costly to leave to chance, and is always kept the second time. */
const LARGE_BYTES = 4096;
const PERIOD_MS = 30_000;
const VISITS_PER_TICK = 20_000;

const SEEN_BITS = 18;
/** With this many bits set, one new value in eight passes for a known one. */
const MAX_SEEN = 2 ** (SEEN_BITS - 3);

/** The values that were decoded lately, as one bit for each. A mistake costs only a little time or memory. */
class Seen {
  private readonly bits = new Uint8Array(2 ** (SEEN_BITS - 3));
  private count = 0;
  private salt = 0;

  /** Returns whether it was there already. */
  add({ version, start }: Node): boolean {
    const mixed = Math.imul(version + this.salt, 0x9e3779b1) ^ start;
    const bit = Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) >>> (32 - SEEN_BITS);
    if (this.bits[bit >> 3]! & (1 << (bit & 7))) return true;
    this.bits[bit >> 3]! |= 1 << (bit & 7);
    if (++this.count % MAX_SEEN > 0) return false;
    this.bits.fill(0);
    this.salt++;
    return false;
  }
}

/** An entry that may hold decoded values. */
interface Holder {
  readonly key: string;
  bytes: number;
  readInPeriod: number;
}

export class Decoded implements Keeper {
  /** These four are about the read in progress. */
  private key = "";
  private root: Node | undefined;
  private holder: Holder | undefined;
  private admitted = false;

  private readonly holders = new Map<string, Holder>();
  private bytes = 0;
  private seen: Seen | undefined;
  private dice = 1;
  private period = 0;
  private periodMs = 0;
  private hand: Iterator<Holder, undefined> | undefined;

  constructor(private readonly replica: { readonly state: State; readonly overlay: Overlay }) {}

  /** Reads the entry `root`, which may be a node made for the occasion. */
  read<T>(root: Node, path: Segments, now: Now, reader: Reader<T>): T | undefined {
    const key = (this.key = path[0]);
    this.root = root;
    this.admitted = false;
    this.holder = this.holders.get(key);
    if (this.holder) this.holder.readInPeriod = this.period;
    const found = reader(root, path, now, this);
    // A counter is decoded from the start.
    if (this.holder === undefined && root.value !== undefined) this.admits(root);
    const lasting = this.admitted ? this.replica.overlay.root(key)! : root;
    lasting.value = root.value;
    lasting.frozen = root.frozen;
    this.key = "";
    this.root = undefined;
    return found;
  }

  /** The store's own copy of the key last read, if that entry is kept decoded. */
  get keptKey(): string | undefined {
    return this.holder?.key;
  }

  admits(node: Node): boolean {
    const root = this.root!;
    const isRewritten = this.holder !== undefined && node === root;
    if (!isRewritten && this.bytes > FREE_BYTES && !this.isReadOften(node)) return false;
    if (this.holder === undefined) {
      this.holder = { key: intern(this.key), bytes: 0, readInPeriod: this.period };
      this.holders.set(this.holder.key, this.holder);
    }
    const bytes = Math.min(this.holder.bytes + node.size, root.size) + OVERHEAD_BYTES;
    this.bytes += bytes - this.holder.bytes;
    this.holder.bytes = bytes;
    return (this.admitted = true);
  }

  /** The entry is gone. */
  forget(key: string): void {
    const holder = this.holders.size > 0 ? this.holders.get(key) : undefined;
    if (holder === undefined) return;
    this.holders.delete(key);
    this.bytes -= holder.bytes;
  }

  forgetAll(): void {
    this.holders.clear();
    this.bytes = 0;
  }

  tick(ranMs: number): void {
    if (!this.isOverBudget() || (this.periodMs += ranMs) < PERIOD_MS) return;
    this.hand ??= this.holders.values();
    for (let visits = 0; visits < VISITS_PER_TICK && this.isOverBudget(); visits++) {
      const holder = this.hand.next().value;
      if (holder === undefined) return this.beginPeriod();
      if (holder.readInPeriod < this.period) this.drop(holder.key);
    }
  }

  private beginPeriod(): void {
    this.period++;
    this.periodMs = 0;
    this.hand = undefined;
    // A read by a shortcut would not be noticed.
    this.replica.overlay.shortcuts.clear();
  }

  private drop(key: string): void {
    this.forget(key);
    const root = this.replica.overlay.peek(key);
    if (root) walk(root, (node) => (node.value = node.frozen = undefined));
  }

  private isOverBudget(): boolean {
    return this.bytes > LEAST_BUDGET_BYTES && this.bytes > BUDGET_SHARE * this.replica.state.entries.bytes;
  }

  private isReadOften(node: Node): boolean {
    if (node.size >= LARGE_BYTES || !this.isOverBudget()) return (this.seen ??= new Seen()).add(node);
    return (this.dice = (Math.imul(this.dice, 1664525) + 1013904223) >>> 0) < 2 ** 32 / ODDS;
  }
}
