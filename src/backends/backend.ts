// The one interface between a replica and whatever orders its log. A backend deals in batches and bytes: it puts
// them in one order, hands every member that order, and keeps snapshots. It never looks inside a batch.

import type { Clock } from "../platform/clock.js";
import type { Diagnostics } from "../platform/diagnostics.js";
import type { StorageError } from "../api/errors.js";
import type { State } from "../replica/state.js";
import type { Backend } from "../api/types.js";

/** A batch with its place in the log. */
export interface LogRecord {
  /** One more than the record before. */
  readonly position: number;
  readonly term: number;
  /** The commit time, in epoch milliseconds by the log's clock. */
  readonly time: number;
  readonly member: string;
  /** The batch's number in its member, or 0 for housekeeping that is harmless to repeat or lose. */
  readonly counter: number;
  readonly payload: Buffer;
}

/** What a barrier waits for, besides the replica holding all that was committed before it was asked. */
export const Goal = {
  Sync: 0,
  /** The snapshot holds it all, durably. */
  Flush: 1,
  /** The same for a member that has left, except that a destroyed store gets no new files. */
  Close: 2,
  /** Nothing remains of data that was deleted. */
  Purge: 3,
} as const;
export type Goal = (typeof Goal)[keyof typeof Goal];

/**
 * A member is suspended, and loses its locks, after this much silence. The promise that locks rest on: if a barrier
 * or batch sent at time t is answered, any suspension before t + SILENCE_MS has reached the replica by then.
 */
export const SILENCE_MS = 8000;

/** A replica, as its backend sees it. The backend never calls it from inside one of `Log`'s methods. */
export interface Subscriber {
  readonly id: string;
  /** The replica publishes elections, reconnects and errors; the backend publishes its snapshots. */
  readonly diagnostics: Diagnostics;
  /** The committed state, to read. `restore` replaces it. */
  readonly state: State;
  /** Whether this handle has ever been a member. Until then its state may be a guess. */
  readonly hasJoined: boolean;
  /** The log's clock as far as known here; never before the last commit time. */
  logTime(): number;
  /** Tells a replica the log's clock, where that is not this host's. */
  calibrate(logTime: number): void;

  /** Applies the next committed record. Its payload must not be reused. */
  apply(record: LogRecord): void;
  /** Replaces the state. If it holds less than the replica has seen, the replica reports that and mends what it can. */
  restore(state: State): void;
  /** The replica has caught up, and may send. It sends again all that is unanswered. */
  connected(): void;
  /** What was sent may be lost. The replica sends nothing until it is connected again. */
  disconnected(): void;
  /** A barrier is passed, or has failed. */
  reached(barrier: number, error?: StorageError): void;
  hinted(hint: Buffer): void;
  setManager(isManager: boolean): void;

  /** Long work, such as a snapshot, is moving: awaited calls are not to time out. */
  progressed(): void;
  /** Something went wrong that may mend itself. */
  fault(error: StorageError): void;
  /** The store cannot be opened as things stand. Awaited calls reject now; the backend keeps trying. */
  blocked(error: StorageError): void;
}

/** A member's link to the log. What it sends arrives in order, or is lost with the connection. */
export interface Log {
  append(counter: number, payload: Buffer): void;
  barrier(id: number, goal: Goal): void;
  /** Passes bytes to the other members, outside the log and without any promise. */
  hint(hint: Buffer): void;
  /** A caller is waiting: if the backend is pausing between attempts to open the store, it tries now. */
  hurry(): void;
  /** Hands on the manager's role and frees everything. It never rejects. */
  close(): Promise<void>;
}

export interface LogSettings {
  readonly name: string;
  readonly path: string;
  readonly gcInterval: number;
  readonly fsync: "interval" | "always";
  readonly persist: boolean;
}

/** The process that a handle runs in. */
export interface Runtime {
  readonly clock: Clock;
  readonly pid: number;
  readonly hostname: string;
  /** What lets another member tell whether this process, or thread, still runs. */
  readonly presence: string;
  /** Twelve characters that are safe in a file name. */
  randomId(): string;
}

/** What lies behind the public, opaque `Backend`. */
export interface BackendDriver extends Backend {
  readonly runtime: Runtime;
  open(subscriber: Subscriber, settings: LogSettings): Log;
}
