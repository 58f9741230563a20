import { join } from "node:path";
import { messageOf, StorageError } from "../../../api/errors.js";
import { FORMAT_VERSION } from "../ipc/protocol.js";

/**
 * The names of a store's files:
 *
 *     <name>.db                       the snapshot
 *     <name>.hivemap/
 *       term-<term>                   who won that term
 *       seat-<term>-<id>/             a manager's socket, lease and unfinished files
 *       log-<term>-<first position>   a log segment
 *       base                          the snapshot of a destroyed store that is still open
 *       unsynced                      a sync of the log has failed, and no snapshot has replaced it yet
 */
export class Folder {
  readonly snapshot: string;
  readonly path: string;
  readonly base: string;
  readonly unsynced: string;

  constructor(
    readonly parent: string,
    name: string,
  ) {
    this.snapshot = join(parent, `${name}.db`);
    this.path = join(parent, `${name}.hivemap`);
    this.base = this.file("base");
    this.unsynced = this.file("unsynced");
  }

  file(name: string): string {
    return join(this.path, name);
  }

  term(term: number): string {
    return this.file(`term-${term}`);
  }

  segment(term: number, start: number): string {
    return this.file(`log-${term}-${start}`);
  }
}

export interface Item {
  readonly name: string;
  readonly kind: "term" | "seat" | "log";
  readonly term: number;
  /** Of a segment. */
  readonly start: number;
}

/** The names that are ours, by term and then by position. */
export function parseItems(names: string[]): Item[] {
  const items: Item[] = [];
  for (const name of names) {
    const match = /^term-(\d{1,15})$|^seat-(\d{1,15})-[\w-]+$|^log-(\d{1,15})-(\d{1,15})$/.exec(name);
    if (!match) continue;
    const kind = match[1] ? "term" : match[2] ? "seat" : "log";
    items.push({ name, kind, term: Number(match[1] ?? match[2] ?? match[3]), start: Number(match[4] ?? 0) });
  }
  return items.sort((a, b) => a.term - b.term || a.start - b.start);
}

export function damaged(folder: Folder, file: string, cause: unknown): StorageError {
  return new StorageError(
    "ERR_CORRUPT",
    `${file} is damaged (${messageOf(cause)}), and nothing was changed. Stop the application, and run ` +
      "`hivemap repair` to keep what can be read. To start empty or from a backup instead, " +
      `move ${folder.snapshot} and ${folder.path} away, and put the backup in place of the first.`,
    { cause },
  );
}

export function checkFormat(file: string, version: unknown): void {
  if (version === FORMAT_VERSION) return;
  const message = `${file} has format ${String(version)}, and this hivemap reads up to ${FORMAT_VERSION}.`;
  throw new StorageError("ERR_INCOMPATIBLE", `${message} It is left untouched. Upgrade hivemap.`);
}

export function ioError(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const advice = "Reads go on, and writes wait. Check the free space and the permissions of the store's folder.";
  return new StorageError("ERR_IO", `The store cannot use its files (${messageOf(error)}). ${advice}`, {
    cause: error,
  });
}
