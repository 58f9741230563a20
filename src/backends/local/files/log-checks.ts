// Looks among the segments that a reader's way does not lead to, for signs that some of the log is missing.

import { withFile, type Disk } from "../host.js";
import { isDamage, listItems, parsing, unlessMissing, type Folder } from "./folder.js";
import { RecordKind } from "./record.js";
import { HEAD_BYTES, readHead, Segment } from "./segment.js";

/** What `read` gives, unless the file is gone or damaged. An unused segment may well be either. */
function unlessUnreadable<T>(read: () => T): T | undefined {
  try {
    return unlessMissing(read);
  } catch (error) {
    if (isDamage(error)) return undefined;
    throw error;
  }
}

/** The path of the first segment that has been appended to, of those that `counts` picks. */
export function findStrayLog(
  disk: Disk,
  folder: Folder,
  counts: (number: number, origin?: string) => boolean,
): string | undefined {
  for (const { kind, number, name } of listItems(disk, folder)) {
    const path = folder.file(name);
    if (kind === "old-log" && counts(0)) return path;
    if (kind !== "log" || (disk.stat(path)?.size ?? 0) <= HEAD_BYTES) continue;
    const head = unlessUnreadable(() =>
      withFile(disk.open(path, "read"), (file) => parsing(folder, path, () => readHead(file, path))),
    );
    if (counts(number, head?.origin) && disk.exists(path)) return path;
  }
  return undefined;
}

/** Whether a later segment says that this one was sealed and synced. If none does, a power loss took the seal. */
export function findLaterLog(disk: Disk, folder: Folder, { name, head }: Segment): boolean {
  return listItems(disk, folder).some(({ kind, number, id }) => {
    if (kind !== "log" || number <= name.number) return false;
    const later = unlessUnreadable(() => Segment.open(disk, folder, { number, id, made: true }, false));
    try {
      return (
        later?.head.origin === head.origin &&
        unlessUnreadable(() => parsing(folder, later.path, () => saysSynced(later)))
      );
    } finally {
      later?.close();
    }
  });
}

function saysSynced(segment: Segment): boolean {
  for (let record = segment.next(); record; record = segment.next()) if (record.kind === RecordKind.Synced) return true;
  return false;
}
