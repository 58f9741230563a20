// What the local backend needs of the machine. `system/` has the real thing, and a simulator can pass its own.
// Failures are errors with Node's `code`.

import type { Runtime } from "../backend.js";

export interface Host extends Runtime {
  readonly disk: Disk;
  readonly network: Network;
  /** Whether the process or thread with this `presence` still runs. "dead" must be certain. */
  probe(presence: string): "alive" | "dead" | "unknown";
  /** Creates `path` and keeps changing its modification time until released, or until this process stalls. */
  lease(path: string): { release(): void };
}

export interface Disk {
  /** Private to this user. Without `parents` it fails if the folder exists or its parent does not. */
  makeFolder(path: string, parents: boolean): void;
  realPath(path: string): string;
  list(folder: string): string[];
  exists(path: string): boolean;
  /** `undefined` if nothing is there. */
  stat(path: string): { size: number; modifiedMs: number } | undefined;
  /** "create" makes a private file, empty even if there was one. */
  open(path: string, mode: "read" | "create"): File;
  /** Fails if `to` exists. */
  link(from: string, to: string): void;
  rename(from: string, to: string): Promise<void>;
  /** Removes a file or a folder with all in it, if there is one. */
  remove(path: string): void;
  /** Removes a file, if there is one, off the event loop: freeing a large one takes a while. */
  discard(path: string): Promise<void>;
  /** Fails unless it is empty. */
  removeFolder(path: string): void;
  /** Makes the folder's list of names durable. */
  syncFolder(path: string): Promise<void>;
}

export interface File {
  size(): number;
  /** Short only at the end of the file. The buffer is the caller's. */
  read(offset: number, length: number): Buffer;
  /** When it throws, any part may have been written. */
  write(bytes: Buffer, offset: number): void;
  sync(): Promise<void>;
  close(): void;
}

/** A transport. Neither its listeners nor its connections keep a process alive. */
export interface Network {
  readonly transport: string;
  /** `seat` is a private folder that lasts as long as this manager's role. */
  listen(seat: string, accept: (connection: Connection) => void): Promise<Listener>;
  /**
   * "refused" means that the listener has certainly gone; "missing" that the address leads nowhere, which a living
   * manager will mend; "busy" that it is worth trying again.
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
  /** Call once. A chunk is only lent for the call. `drain` fires when a large queue has emptied. */
  start(events: { data(chunk: Buffer): void; drain(): void; close(): void }): void;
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
