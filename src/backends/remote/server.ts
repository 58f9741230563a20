// What Redis and Postgres each supply. Both run the same steps (steps.ts), each of them atomic, and let a member wait
// for records. Everything else about a log on a server is in this folder, once.

import type { StoredRecord } from "./format.js";

/** A manager that has been silent for this long has lost its lease. */
export const LEASE_MS = 3000;
/** The most that one gap between steps counts as silence: more than a heartbeat, less than a lock's margin. */
export const LONGEST_GAP_MS = 750;
/** How long a draft outlives its writer, and a replaced snapshot its last reader. */
export const LINGER_MS = 5000;
/** A replaced snapshot that was read this recently does not make way for the next, or no slow joiner would get in. */
export const READING_MS = 1000;
/** How long a store with `persist: false` outlives members that did not close it. */
export const TRANSIENT_MS = 60_000;
export const ERAS_KEPT = 256;
/** About what a server needs for a record, besides its batch. */
export const RECORD_OVERHEAD_BYTES = 100;
/** One read brings about this much. */
export const READ = { bytes: 1024 * 1024, records: 1024 };

/** A place in the log, and among the hints. */
export interface Mark {
  readonly position: number;
  readonly hint: number;
}

/** What one wait has brought. */
export interface Round {
  readonly records: StoredRecord[];
  readonly hints: { number: number; sender: string; hint: Buffer }[];
  /** More records may be there already. */
  readonly isFull: boolean;
  /** How far the store reached when it was read, if the server says. */
  readonly end?: Mark;
}

/** One member's way to one store. After any doubt it is closed, and another is opened. */
export interface Channel {
  /** How many steps may be in flight, and about how large each may be. */
  readonly window: { readonly steps: number; readonly stepBytes: number };
  /** How many reads a second the idle members of a store may make together. */
  readonly idleReadsPerSecond: number;
  open(): Promise<unknown>;
  exists(): Promise<boolean>;
  /** Steps run, and are answered, in the order of these calls. */
  run(step: string, args: (string | Buffer)[]): Promise<unknown[]>;
  /** Some of the records after `position`; none at the end of the log. */
  read(position: number): Promise<StoredRecord[]>;
  /** Waits a while for what follows. Each call goes on from the last. It `isUrgent` if the member waits for others. */
  wait(after: Mark, isUrgent: boolean): Promise<Round>;
  tick(ranMs: number): void;
  /** Rejects all that waits, and all that is asked later. */
  close(cause?: unknown): void;
}

/** A refusal is not mended by waiting. A server that is full may still take something smaller. */
export type Trouble = "refused" | "full" | "unreachable";

export interface Server {
  readonly name: "Redis" | "Postgres";
  /** The same for two clients with the same settings, if they lead to the same stores. It may hold a password. */
  readonly address: string;
  /** For messages: what a store is made of there, what makes it lose data, and what to do about each trouble. */
  readonly words: Record<Trouble | "parts" | "losses", string>;
  troubleOf(cause: unknown): Trouble;
  /** The channel gives up when the server leaves it without an answer for `patienceMs`. */
  channel(store: string, patienceMs: number): Channel;
}
