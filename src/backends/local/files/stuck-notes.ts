// A member that cannot read on leaves a note. The manager then saves the store again from its own replica, and where
// all are stuck, the notes say who has read the most and is to do so.

import { messageOf } from "../../../api/errors.js";
import { readFile, withFile, type Disk } from "../host.js";
import { listItems, makeFolder, type Damage, type Folder, type Item } from "./folder.js";

export interface StuckNote {
  readonly member: string;
  readonly presence: string;
  /** Of its replica. */
  readonly position: number;
  /** What is damaged, and how. Missing where files were only removed. */
  readonly file?: string;
  readonly problem?: string;
}

export function leaveNote(disk: Disk, folder: Folder, number: number, note: StuckNote, damage?: Damage): void {
  const path = folder.file(`stuck-${number}.${note.member}`);
  if (disk.stat(path)?.size) return;
  const text = JSON.stringify({ ...note, ...(damage && { file: damage.file, problem: messageOf(damage.cause) }) });
  makeFolder(disk, folder);
  withFile(disk.open(path, "create"), (file) => file.write(Buffer.from(text), 0));
}

/** The notes that can be read, from a segment on. */
export function readNotes(
  disk: Disk,
  folder: Folder,
  from: number,
  items: Item[] = listItems(disk, folder),
): StuckNote[] {
  return items.flatMap(({ kind, number, name }) => {
    try {
      return kind === "stuck" && number >= from
        ? [JSON.parse(readFile(disk, folder.file(name)).toString()) as StuckNote]
        : [];
    } catch {
      // It is being written, or has been dealt with.
      return [];
    }
  });
}
