// What the local backend needs of the machine. A simulator can pass its own.
// Failures are errors with Node's `code`.

import type { Life } from "../../platform/presence.js";
import type { Runtime } from "../../platform/runtime.js";

export interface Host extends Runtime {
  readonly disk: Disk;
  readonly network: Network;
  /** Whether the process or thread with this `presence` still runs. */
  readonly probe: (presence: string) => Life;
  /** Creates `path` and keeps changing its modification time until released, or until this process stalls. */
  lease(path: string): { release(): void };
  /** Stops the whole thread. Only for one that is exiting. */
  block(ms: number): void;
}

/** Where a store's files are. */
export interface Site {
  /** Makes the folder that holds the snapshot, and returns its path. */
  prepare(): string;
  left(): void;
}

export interface Disk {
  /** Private to this user. Without `parents` it fails if the folder exists or its parent does not. */
  makeFolder(path: string, parents: boolean): void;
  realPath(path: string): string;
  list(folder: string): string[];
  exists(path: string): boolean;
  /** `undefined` if nothing is there. */
  stat(path: string): { size: number; modifiedMs: number; identity: number } | undefined;
  /** "create" makes a private file, empty even if there was one. "append" makes none, and reads too. */
  open(path: string, mode: "read" | "append" | "create"): File;
  /** Calls `changed` when the file is written to, as far as the system tells. Returns a function that stops it. */
  watch(path: string, changed: () => void): () => void;
  /** Fails if `to` exists. */
  link(from: string, to: string): void;
  rename(from: string, to: string): Promise<void>;
  renameNow(from: string, to: string): void;
  /** Removes a file or a folder with all in it, if there is one. */
  remove(path: string): void;
  /** Removes a file, if there is one, off the event loop: freeing a large one takes a while. */
  discard(path: string): Promise<void>;
  /** Fails unless it is empty. */
  removeFolder(path: string): void;
  /** Makes the folder's list of names durable. */
  syncFolder(path: string): Promise<void>;
  syncFolderNow(path: string): void;
}

export interface File {
  size(): number;
  /** Tells it from any other file that has had its name. */
  identity(): number;
  /** Short only at the end of the file. The buffer is the caller's. */
  read(offset: number, length: number): Buffer;
  /** When it throws, any part may have been written. */
  write(bytes: Buffer, offset: number): void;
  /** One write at the end of the file, which no other mixes with. Returns how much it took; `EBUSY` if none just now. */
  append(bytes: Buffer): number;
  sync(): Promise<void>;
  syncNow(): void;
  close(): void;
}

/** A transport. Neither its listeners nor its connections keep a process alive. */
export interface Network {
  readonly transport: string;
  /** False once this process can no longer reach any other by it. */
  readonly isUsable: boolean;
  /** Whether it can be used yet. Rejects if it is not set up. */
  ready(): Promise<boolean>;
  /** `seat` is a private folder that lasts as long as this manager's role. */
  listen(seat: string, accept: (connection: Connection) => void): Promise<Listener>;
  /**
   * "refused" means that the listener has certainly gone; "missing" that the address leads nowhere, which a living
   * manager will mend; "busy" that it is worth trying again. It throws at once if the address is out of its reach.
   */
  connect(address: string, seat: string): Promise<Connection | "refused" | "missing" | "busy">;
  /** Removes what a manager that is gone left outside its seat. */
  tidy(address: string): void;
}

export interface Listener {
  readonly address: string;
  /** Listens again if the address was taken away. */
  mend(): void;
  /** Open connections stay. */
  close(): void;
}

/** An ordered stream of bytes. No event fires from inside one of its methods. */
export interface Connection {
  /** Bytes written that the other side has not taken. */
  readonly queuedBytes: number;
  /** Call once. A chunk is only lent for the call. */
  start(events: { data(chunk: Buffer): void; close(): void }): void;
  write(bytes: Buffer): void;
  /** Closes at once, dropping what is queued. */
  close(): void;
}

/** Runs `use` on an open file, and closes it. */
export function withFile<T>(file: File, use: (file: File) => T): T {
  try {
    return use(file);
  } finally {
    file.close();
  }
}

export async function withFileAsync<T>(file: File, use: (file: File) => Promise<T>): Promise<T> {
  try {
    return await use(file);
  } finally {
    file.close();
  }
}

export function readFile(disk: Disk, path: string): Buffer {
  return withFile(disk.open(path, "read"), (file) => file.read(0, file.size()));
}

/** For tidying up, where a failure leaves only litter. */
export function quietly(action: () => void): void {
  try {
    action();
  } catch {
    // A later manager tidies again.
  }
}
