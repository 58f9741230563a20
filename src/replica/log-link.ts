// All that a replica and its log know of each other. The log deals in batches and bytes: it puts them in one order,
// hands every member that order, and keeps snapshots.

import type { StorageError } from "../api/errors.js";
import type { Diagnostics } from "../platform/diagnostics.js";
import type { State } from "./state.js";

/** A batch with its place in the log. */
export interface LogRecord {
  /** One more than the record before. */
  readonly position: number;
  /** The manager's term, where the log itself knows it; else 0. */
  readonly term: number;
  /** When it was appended, in epoch milliseconds. Its commit time is this or the time before it, whichever is later. */
  readonly time: number;
  readonly member: string;
  /** The batch's number in its member, or 0 for housekeeping that is harmless to repeat. */
  readonly counter: number;
  readonly payload: Buffer;
  /** Given for a record of format 1, which must replay to the very state that its release gave. */
  readonly format?: 1;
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
 * A member is suspended, and loses its locks, after this much silence. The promise that locks rest on: once a renewal
 * made at time t is in the log, no suspension takes effect before t + SILENCE_MS.
 */
export const SILENCE_MS = 8000;

/** The log, as a replica sees it. Only `refresh` and `schedule` may call the replica before they return. */
export interface LogLink {
  /** Whether members stamp and append records themselves, and can read them without waiting. */
  readonly isDirect: boolean;
  /** Has the replica's `send` called at the end of this callback, or of the turn if that is a busy one. */
  schedule(isAwaited?: boolean): void;
  /** What is `urgent` does not wait for room in the log. */
  append(counter: number, payload: Buffer, urgent: boolean): void;
  barrier(id: number, goal: Goal): void;
  /** Passes bytes to the others, without any promise. If `ordered`, whoever syncs after this member has them. */
  hint(hint: Buffer, ordered: boolean): void;
  /** Catches up here and now, within bounds. Returns false if the store has never been loaded. */
  refresh(mayLoad: boolean): boolean;
  /** Whether this turn of the event loop has gone on for so long that calls should let it end. */
  isOverdue(): boolean;
  /** The replica now waits for what others write, and wants to hear of it at once. */
  listen(): void;
  /** A caller is waiting: if the log is pausing between attempts to open the store, it tries now. */
  hurry(): void;
  /** Hands on the manager's role and frees everything. It never rejects. */
  close(): Promise<void>;
}

/** What a replica shows and is told, by the log and by its driver alike. */
export interface Reporter {
  readonly id: string;
  readonly diagnostics: Diagnostics;
  /** The committed state, to read. A snapshot replaces it. */
  readonly state: State;
  /** Whether this handle has ever been a member. Until then its state may be a guess. */
  readonly hasJoined: boolean;
  /** Whether it has a watcher or a subscriber, or waits for a lock or a load. */
  readonly isListening: boolean;
  /** The log's clock as far as known here; never before the last commit time. */
  commitTime(): number;
  /** Tells a replica the log's clock, where that is not this host's. */
  calibrate(commitTime: number): void;
  /** Whether it is in touch with a manager. Nothing but `connected` and its events depends on that. */
  setLinked(linked: boolean): void;
  hinted(hint: Buffer): void;
  /** Long work, such as a snapshot, is moving: awaited calls are not to time out. */
  progressed(): void;
  /** Nothing is wrong, but calls that time out meanwhile are to name this as the cause. */
  postponed(cause: StorageError): void;
  /** Something went wrong that may mend itself. */
  fault(error: StorageError): void;
  /** The store cannot be opened as things stand. Awaited calls reject now; the log keeps trying. */
  blocked(error: StorageError): void;
}

/** A replica, as its log sees it. */
export interface Subscriber extends Reporter {
  /** Whether any of its operations is unacknowledged. */
  readonly hasPending: boolean;
  /** Appends what is waiting, and asks for its barriers. */
  send(): void;
  /** Applies the next committed record. Its payload must not be reused. Returns how much more it expired or evicted than set. */
  apply(record: LogRecord): number;
  /**
   * Replaces the state, and sends again all that is unanswered. If the new state holds less than the replica has seen,
   * the replica reports that and mends what it can. `lost` says so where only the log can tell.
   */
  restore(state: State, lost: boolean): void;
  /** Whether it may send. What it sent before going offline may be lost, and is sent again. */
  setOnline(online: boolean): void;
  /** The term that this handle is the manager of, or 0. */
  setTerm(term: number): void;
  /** A barrier is passed, or has failed. */
  reached(barrier: number, error?: StorageError): void;
}
