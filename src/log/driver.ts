// The contract between the log and a backend. A driver appends bytes, reads from a cursor, says when there is more,
// keeps a snapshot, trims, and grants a lease. It never looks inside a batch. Loading, catching up, barriers, the
// snapshot schedule and removing the dead are all done above it, once.

import type { StorageError } from "../api/errors.js";
import type { Backend } from "../api/types.js";
import type { Life } from "../platform/presence.js";
import type { Runtime } from "../platform/runtime.js";
import type { Goal, LogRecord, Reporter } from "../replica/log-link.js";
import type { RosterEntry } from "../replica/roster.js";

/** Takes what a driver reads. */
export interface Reader {
  /** The cursor has jumped to a snapshot, whose chunks follow. `lost`: records that this member had read are gone. */
  restart(lost: boolean): void;
  /** Throws if the chunk makes no sense. Neither a chunk nor a payload may be reused. */
  chunk(chunk: Buffer): void;
  record(record: LogRecord): void;
  /** Call after each piece of work, with its size in the log. Returns whether there is time for another. */
  spent(bytes: number): boolean;
}

/** How a read ended: at the end of the log, out of time, or with nothing at hand until the driver calls `wake`. */
export type Progress = "end" | "more" | "waiting";

/** Thrown by `read` where nothing is wrong, but the store cannot be opened yet. It is tried again shortly. */
export class Postponed extends Error {
  constructor(readonly reason: StorageError) {
    super(reason.message);
  }
}

/** The snapshot, as the schedule needs to know it. */
export interface Saved {
  readonly position: number;
  /** The serial number of the last change to its entries. */
  readonly version: number;
  readonly bytes: number;
  /** The size of the log after it. */
  readonly logBytes: number;
  /** The store is not safe until a new snapshot is written, whatever has changed. */
  readonly isWanting: boolean;
}

export interface Driver {
  /** Whether `append` and `read` have done their work when they return, and records carry their writers' clocks. */
  readonly isDirect: boolean;
  /** Whether the log is as safe as a snapshot, so that closing needs none. */
  readonly isLogDurable: boolean;
  /** Whether it takes appends and confirmations. Those it had taken may be lost when this turns false. */
  readonly isReady: boolean;

  /** Appends in order, once each, unless a `restart` comes between. What is `urgent` does not wait for room. */
  append(counter: number, payload: Buffer, urgent: boolean): void;
  /**
   * Hands over what follows the cursor, without waiting. A new driver starts with a snapshot, and so does one whose
   * cursor the log has left behind. After a throw during such a load, it starts that again.
   */
  read(reader: Reader): Progress;
  /** Calls `done` once `read` has handed over all that the log holds now, and all that was appended before. */
  confirm(done: () => void): void;
  /** Of a direct driver: at least this much is unread. */
  unreadBytes?(): number;
  /** Of a direct driver: the thread is exiting, so `read` and `append` are to wait for nobody. */
  exit?(): void;

  hint(hint: Buffer, ordered: boolean): void;
  /** The member has begun to wait for what others write. It goes on for as long as `isListening` says. */
  listen?(): void;
  /** If it is pausing between attempts to reach the log, it tries now. */
  hurry?(): void;

  readonly saved: Saved;
  /** Writes the member's state as the snapshot. `goal` is the barrier that asks for it, or `Sync` for the schedule. */
  save(goal: Goal): Promise<void>;
  /** Removes log that the snapshot covers. Some is kept for members that lag, except in a `purge`. */
  trim(purge: boolean): Promise<void>;
  /** Looks again at what is stored, to bring `saved` up to date. */
  inspect?(): void;
  /** Makes what has been read safe from power loss. */
  secure?(): Promise<void>;
  /** Where only the lease's holder may save: has that member's `reach` called, whoever it is by then. */
  delegate?(goal: Goal): Promise<void>;

  /** The term of this member's lease, or 0 while it has none. The log's order never rests on it. */
  readonly term: number;
  /** For the lease's holder: how long a member has given no sign of life outside the log. */
  silentMs(member: string): number;
  /** "dead" must be certain. */
  lifeOf(member: RosterEntry): Life;
  /** How long a silent member is remembered, if its process cannot be seen from here. */
  readonly forgetMs: number;

  /** Some four times a second, with the time that this process has been running since the last. */
  tick(ranMs: number): void;
  /** Gives up the lease and frees everything. It never rejects. */
  close(): Promise<void>;
}

/** A member, as its driver sees it. */
export interface Member {
  readonly replica: Reporter;
  /** There is more to read, or `isReady` or `term` has changed. It may call `read` before it returns. */
  wake(): void;
  /** Catches up, and resolves when what is stored meets the goal. */
  reach(goal: Goal): Promise<void>;
}

export interface LogSettings {
  readonly name: string;
  readonly path: string;
  readonly gcInterval: number;
  readonly fsync: "interval" | "always";
  readonly persist: boolean;
  readonly timeout: number;
}

/** What lies behind the public, opaque `Backend`. */
export interface DriverFactory extends Backend {
  readonly runtime: Runtime;
  /** It must not call the member before it has returned. Errors that its methods give are `StorageError`s. */
  open(member: Member, settings: LogSettings): Driver;
}
