import { join } from "node:path";
import { codeOf, messageOf, StorageError } from "../../../api/errors.js";
import { fileNameOf, foldCase } from "../../../platform/file-names.js";
import { changedUserAdvice } from "../../../platform/user.js";
import { quietly, withFile, type Disk } from "../host.js";

/** Of snapshots and log segments. */
export const FORMAT_VERSION = 2;

export const GUARD = "guard";
export const GITIGNORE = ".gitignore";

/** Names a segment. Numbers grow along the log, and the id keeps a name from being used twice. */
export interface SegmentName {
  readonly number: number;
  readonly id: string;
  /** Whether it was made before it was named. If not, whoever needs it first makes it. */
  readonly made: boolean;
}

/**
 * The names of a store's files:
 *
 *     <name>.db                   the snapshot
 *     <name>.hivemap/
 *       log-<number>.<id>         a log segment
 *       term-<term>               who won that term
 *       seat-<term>-<id>/         a manager's socket, lease and unfinished files
 *       base                      the snapshot of a destroyed store that is still open
 *       draft-<number>.<id>       a file that is about to be linked into place
 *       unsynced-<number>         a sync of that segment has failed
 *       stuck-<number>.<member>   that member cannot read on from that segment
 *       guard                     on Windows, held open during each append
 *       .gitignore                keeps the folder out of git
 *       log-<term>-<position>     a log segment of format 1
 */
export class Folder {
  readonly snapshot: string;
  readonly path: string;
  readonly base: string;

  constructor(
    readonly parent: string,
    name: string,
  ) {
    this.snapshot = join(parent, `${fileNameOf(name)}.db`);
    this.path = join(parent, `${fileNameOf(name)}.hivemap`);
    this.base = this.file("base");
  }

  isAt(path: string | undefined): boolean {
    return typeof path === "string" && foldCase(path) === foldCase(this.path);
  }

  file(name: string): string {
    return join(this.path, name);
  }

  term(term: number): string {
    return this.file(`term-${term}`);
  }

  segment({ number, id }: SegmentName): string {
    return this.file(`log-${number}.${id}`);
  }

  unsynced(number: number): string {
    return this.file(`unsynced-${number}`);
  }
}

/** Makes `<name>.hivemap`, unless it is there. */
export function makeFolder(disk: Disk, folder: Folder): void {
  disk.makeFolder(folder.path, true);
  const path = folder.file(GITIGNORE);
  quietly(
    () => disk.stat(path)?.size || withFile(disk.open(path, "create"), (file) => file.write(Buffer.from("*\n"), 0)),
  );
}

export interface Item {
  readonly name: string;
  readonly kind: "term" | "seat" | "log" | "draft" | "unsynced" | "stuck" | "old-log";
  /** A term, or the number of a segment. */
  readonly number: number;
  /** The rest of its name. */
  readonly id: string;
}

/** The names that are ours, by number. */
export function parseItems(names: string[]): Item[] {
  const items: Item[] = [];
  for (const name of names) {
    const match = /^(term|seat|log|draft|unsynced|stuck)-(\d{1,15})(?:([.-])([\w-]+))?$/.exec(name);
    if (!match) continue;
    const [, word, number, separator, id = ""] = match;
    const kind = word === "log" && separator === "-" ? "old-log" : (word as Item["kind"]);
    items.push({ name, kind, number: Number(number), id });
  }
  return items.sort((a, b) => a.number - b.number);
}

/** What `use` gives, or `undefined` if its file is not there. */
export function unlessMissing<T>(use: () => T): T | undefined {
  try {
    return use();
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

export function listItems(disk: Disk, folder: Folder): Item[] {
  return parseItems(unlessMissing(() => disk.list(folder.path)) ?? []);
}

/** Whether an item belongs to a segment, and goes once a snapshot is past that. */
export function isOfSegment({ kind }: Item): boolean {
  return kind !== "term" && kind !== "seat" && kind !== "old-log";
}

export function highestSegment(items: Item[]): number {
  return items.findLast(isOfSegment)?.number ?? 0;
}

/** An `ERR_CORRUPT` about one file. */
export type Damage = StorageError & { readonly file: string };

export function damaged(folder: Folder, file: string, cause: unknown): Damage {
  const error = new StorageError(
    "ERR_CORRUPT",
    `${file} is damaged (${messageOf(cause)}), and nothing was changed. Stop the application, and run ` +
      "`hivemap repair` to keep what can be read. To start empty or from a backup instead, " +
      `move ${folder.snapshot} and ${folder.path} away, and put the backup in place of the first.`,
    { cause },
  );
  return Object.defineProperty(error, "file", { value: file }) as Damage;
}

export function isDamage(error: unknown): error is Damage {
  return codeOf(error) === "ERR_CORRUPT";
}

/** Runs `parse`. What it throws is damage to `file`, unless the disk or the file's version is to blame. */
export function parsing<T>(folder: Folder, file: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw blame(folder, file, error);
  }
}

export function blame(folder: Folder, file: string, error: unknown): unknown {
  const isVerdict = error instanceof StorageError || (error as { syscall?: string }).syscall !== undefined;
  return isVerdict ? error : damaged(folder, file, error);
}

export function checkFormat(file: string, version: unknown): 1 | 2 {
  if (version === 1 || version === FORMAT_VERSION) return version;
  const message = `${file} has format ${String(version)}, and this hivemap reads up to ${FORMAT_VERSION}.`;
  throw new StorageError("ERR_INCOMPATIBLE", `${message} It is left untouched. Upgrade hivemap.`);
}

export function ioError(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const advice =
    (["EACCES", "EPERM"].includes(codeOf(error) ?? "") && changedUserAdvice()) ||
    "Reads go on, and writes wait. Check the free space and the permissions of the store's folder.";
  return new StorageError("ERR_IO", `The store cannot use its files (${messageOf(error)}). ${advice}`, {
    cause: error,
  });
}
