// The manager's watch on the files: what has been removed, cut short or found damaged calls for a new snapshot.

import { dirname } from "node:path";
import { messageOf, StorageError } from "../../../api/errors.js";
import { quietly, type Disk } from "../host.js";
import { damaged, listItems, parsing, type Damage, type Folder } from "./folder.js";
import type { LogReader } from "./log-reader.js";
import { Segment } from "./segment.js";
import { SnapshotFile } from "./snapshot-file.js";
import { readNotes } from "./stuck-notes.js";

/** How much of the log a new manager reads again. */
const VERIFIED_BYTES = 1024 * 1024;

/** Whether the files can no longer be trusted to hold the store. Throws damage. */
export function needsSaving(disk: Disk, log: LogReader): boolean {
  const { folder, place } = log;
  if (log.damage) throw log.damage;
  const first = log.lookAtSnapshot()?.segment;
  if (first === undefined) return true;
  const items = listItems(disk, folder);
  // A note is about the files that its writer saw, which a later snapshot has replaced.
  const note = readNotes(disk, folder, first.number, items).find(({ problem }) => problem !== undefined);
  if (note) throw damaged(folder, note.file!, note.problem);

  const snapshot = SnapshotFile.open(disk, folder);
  try {
    snapshot?.checkEnd();
  } finally {
    snapshot?.close();
  }
  for (const { name, bytes } of log.passed) {
    const stats = disk.stat(folder.segment(name));
    if (stats === undefined) return true;
    if (stats.size < bytes) throw damaged(folder, folder.segment(name), "it is cut short");
  }
  const isUnmade = log.segment === undefined && first.id === place?.id;
  const isNoted = items.some(({ kind, number }) => (kind === "unsynced" || kind === "stuck") && number >= first.number);
  return isNoted || log.awaitsRepair || log.isRemoved || !(isUnmade || disk.exists(folder.segment(first)));
}

/** Reads the start of the log again, in case it has been damaged since. Throws damage. */
export function verifyLog(disk: Disk, { folder, place }: LogReader): void {
  const segment = place && Segment.open(disk, folder, place, false);
  if (segment === undefined) return;
  try {
    parsing(folder, segment.path, () => {
      while (segment.offset < VERIFIED_BYTES && segment.next());
    });
  } finally {
    segment.close();
  }
}

/** Keeps a damaged file under another name before a replica replaces it. Returns what to tell the application. */
export function setAside(disk: Disk, folder: Folder, damage: Damage, term: number): StorageError {
  const { file } = damage;
  let kept = `${file}.damaged-${term}`;
  for (let n = 2; disk.exists(kept); n++) kept = `${file}.damaged-${term}-${n}`;
  let remedy = "The store is saved again from this member's replica";
  // A note can name any file.
  if (file === folder.snapshot || dirname(file) === folder.path) {
    quietly(() => {
      disk.link(file, kept);
      remedy += `, and the old file is kept as ${kept}`;
      disk.syncFolderNow(dirname(kept));
    });
  }
  const message = `${file} is damaged (${messageOf(damage.cause)}). ${remedy}.`;
  return new StorageError("ERR_CORRUPT", message, { cause: damage });
}
