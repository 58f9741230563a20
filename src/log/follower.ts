// Brings a state up to date from a driver, a slice at a time. A snapshot is loaded on the side, and the log after it
// replayed there, so that its owner goes from one whole state to the next.

import { SLICE_MS } from "../platform/clock.js";
import type { LogRecord } from "../replica/log-link.js";
import { Machine } from "../replica/machine.js";
import { SnapshotLoader } from "../replica/snapshot.js";
import type { State } from "../replica/state.js";
import type { Driver, Progress, Reader } from "./driver.js";

/** Whoever holds the state: a replica, or the command line. */
export interface Holder {
  /** May return how much more it expired or evicted than set. */
  apply(record: LogRecord): number | void;
  restore(state: State, lost: boolean): void;
}

/**
 * A few bytes of log can expire or evict a great deal, so a read with any limit also stops after this much of that.
 * Past the first figure it has only a slice of time, because code that is not compiled yet is many times slower.
 */
const REMOVALS = { untimed: 100, most: 1000 };

export class Follower implements Reader {
  /** Whether the holder has been given a state. */
  hasLoaded = false;
  private load: { loader: SnapshotLoader; machine?: Machine } | undefined;
  private lost = false;
  private bytesLeft = 0;
  private until = Infinity;
  /** By this read, and by those before it that did not come to the end. */
  private removals = 0;
  private maxRemovals = Infinity;

  constructor(
    private readonly holder: Holder,
    private readonly monotonic: () => number,
  ) {}

  get isLoading(): boolean {
    return this.load !== undefined;
  }

  /** Whether the last read stopped amid many removals. */
  get isStrained(): boolean {
    return this.removals > REMOVALS.untimed;
  }

  /** Reads until it is at the end, or past either limit. */
  follow(source: Pick<Driver, "read">, maxBytes = Infinity, maxMs = Infinity): Progress {
    this.bytesLeft = maxBytes;
    this.maxRemovals = maxBytes === Infinity ? Infinity : this.removals + REMOVALS.most;
    this.until = maxMs === Infinity ? maxMs : this.monotonic() + maxMs;
    let progress: Progress;
    try {
      progress = source.read(this);
    } catch (error) {
      this.load = undefined;
      throw error;
    }
    if (progress !== "more") this.removals = 0;
    const machine = progress === "end" ? this.load?.machine : undefined;
    if (machine === undefined) return progress;
    const { lost } = this;
    this.load = undefined;
    this.lost = false;
    this.hasLoaded = true;
    this.holder.restore(machine.state, lost);
    // The driver has yet to see the new state, and what the holder has appended on getting it.
    return this.follow(source, Math.max(0, this.bytesLeft), maxMs);
  }

  restart(lost: boolean): void {
    this.lost ||= lost;
    this.load = { loader: new SnapshotLoader() };
  }

  chunk(chunk: Buffer): void {
    const state = this.load!.loader.add(chunk);
    if (state) this.load!.machine = new Machine(state);
  }

  record(record: LogRecord): void {
    if (this.load) this.load.machine!.apply(record);
    else this.removals += this.holder.apply(record) ?? 0;
  }

  spent(bytes: number): boolean {
    if ((this.bytesLeft -= bytes) < 0 || this.removals > this.maxRemovals) return false;
    if (this.until === Infinity && !(this.isStrained && this.maxRemovals !== Infinity)) return true;
    const now = this.monotonic();
    if (this.isStrained) this.until = Math.min(this.until, now + SLICE_MS);
    return now < this.until;
  }
}
