// Files that are made without a manager. Each is written and synced under another name and then linked into place,
// so it is whole from its first moment, and of any racers one wins.

import { codeOf } from "../../../api/errors.js";
import { Capture, emptyState } from "../../../replica/snapshot.js";
import { quietly, withFile, type File, type Host } from "../host.js";
import { highestSegment, listItems, makeFolder, type Folder, type SegmentName } from "./folder.js";
import { encodeHead } from "./segment.js";
import { writeSnapshot } from "./snapshot-file.js";

type Maker = Pick<Host, "disk" | "randomId">;

/** Returns false if another was first. */
function createWhole(
  { disk, randomId }: Maker,
  folder: Folder,
  number: number,
  path: string,
  fill: (file: File) => void,
): boolean {
  const draft = folder.file(`draft-${number}.${randomId()}`);
  makeFolder(disk, folder);
  try {
    withFile(disk.open(draft, "create"), (file) => {
      fill(file);
      file.syncNow();
    });
    disk.link(draft, path);
    return true;
  } catch (error) {
    if (codeOf(error) === "EEXIST") return false;
    throw error;
  } finally {
    quietly(() => disk.remove(draft));
  }
}

/** Makes a segment that a seal or a snapshot has named. With `isEnd`, it ends a destroyed store instead. */
export function createSegment(host: Maker, folder: Folder, name: SegmentName, origin: string, isEnd = false): boolean {
  const head = encodeHead({ origin, instance: host.randomId(), isEnd });
  return createWhole(host, folder, name.number, folder.segment(name), (file) => file.write(head, 0));
}

export function createStore(host: Maker, folder: Folder): void {
  const { disk } = host;
  const origin = host.randomId();
  const name = { number: highestSegment(listItems(disk, folder)) + 1, id: host.randomId(), made: true };
  const head = encodeHead({ origin, instance: name.id, isEnd: false });
  createWhole(host, folder, name.number, folder.segment(name), (file) => file.write(head, 0));
  let isUsed = false;
  try {
    disk.syncFolderNow(folder.path);
    const fill = (file: File): void => void [...writeSnapshot(file, new Capture(emptyState(origin)), name)];
    isUsed = createWhole(host, folder, name.number, folder.snapshot, fill);
  } finally {
    if (!isUsed) quietly(() => disk.remove(folder.segment(name)));
  }
}
