// Damage that is found while a replica still holds the data, and so can be made good.

import { codeOf, StorageError } from "../../api/errors.js";
import type { Subscriber } from "../backend.js";
import type { Seat } from "./election/seat.js";
import { damaged, type Folder } from "./files/folder.js";
import { HEADER_BYTES } from "./files/frame.js";
import { withFile, type Disk, type Host } from "./host.js";
import type { Segment } from "./files/format-1.js";
import { SnapshotFile } from "./files/snapshot-file.js";

export interface Damage {
  /** The files to keep. */
  readonly paths: string[];
  readonly cause: StorageError;
}

export function isDamage(error: unknown): error is StorageError {
  return codeOf(error) === "ERR_CORRUPT";
}

/** Looks, without reading them through, for files that something else has cut short. */
export function findTruncated(disk: Disk, folder: Folder, segments: Segment[]): Damage | undefined {
  // A file that was emptied and then appended to starts with a hole.
  const isCut = ({ path, bytes }: Segment): boolean =>
    withFile(disk.open(path, "read"), (file) => file.size() < bytes || !file.read(0, HEADER_BYTES).some(Boolean));
  const paths = segments.filter(isCut).map(({ path }) => path);
  const snapshot = SnapshotFile.open(disk, folder);
  try {
    snapshot?.checkEnd();
  } catch (cause) {
    if (isDamage(cause)) return { paths: [...paths, snapshot!.path], cause };
  } finally {
    snapshot?.close();
  }
  return paths[0] === undefined ? undefined : { paths, cause: damaged(folder, paths[0], "it is cut short") };
}

/** Keeps damaged files under another name before a member's replica replaces them, and says so. */
export async function setAside(
  { host: { disk }, seat, subscriber }: { host: Host; seat: Seat; subscriber: Subscriber },
  { paths, cause }: Damage,
): Promise<void> {
  let suffix = `.damaged-${seat.term}`;
  for (let n = 2; paths.some((path) => disk.exists(path + suffix)); n++) suffix = `.damaged-${seat.term}-${n}`;
  for (const path of paths) disk.link(path, path + suffix);
  await Promise.all([disk.syncFolder(seat.folder.path), disk.syncFolder(seat.folder.parent)]);
  const problem = cause.message.slice(0, cause.message.indexOf(", and nothing was changed"));
  const remedy = `The store is saved again from this member's replica, and the old files are kept as *${suffix}.`;
  subscriber.fault(new StorageError("ERR_CORRUPT", `${problem}. ${remedy}`, { cause }));
}
