import { messageOf } from "../../../api/errors.js";
import { isClusterStorageFile, stateFrom, type ClusterStorageFile } from "../../../transfer/cluster-storage.js";
import { decodeText } from "../../../transfer/text.js";
import { Capture } from "../../../replica/snapshot.js";
import type { Seat } from "../election/seat.js";
import { readFile, withFile, withFileAsync, type Disk } from "../host.js";
import { foreignFile, publishSnapshot, type Pause } from "./snapshot-file.js";

function readLegacy(disk: Disk, path: string): { original: Buffer; file: ClusterStorageFile } {
  // Another program's database may be huge, and its first bytes are enough to tell.
  const start = withFile(disk.open(path, "read"), (file) => file.read(0, 256).toString("latin1"));
  if (!/^[\xef\xbb\xbf\xff\xfe\s\0]*\{/.test(start)) throw foreignFile(path);
  const original = readFile(disk, path);
  let json: unknown;
  try {
    json = JSON.parse(decodeText(original));
  } catch (error) {
    throw foreignFile(path, ` (${messageOf(error)})`);
  }
  if (!isClusterStorageFile(json)) throw foreignFile(path, ' (it is JSON, but not of the form {"lives", "data"})');
  return { original, file: json };
}

/** Turns a cluster-storage file into a snapshot, keeping the original beside it. Throws if it is not one. */
export async function importLegacy(disk: Disk, seat: Seat, origin: string, pause: Pause): Promise<void> {
  const { snapshot, parent } = seat.folder;
  const { original, file } = readLegacy(disk, snapshot);
  const state = await stateFrom(file, origin, pause).catch((error: unknown) => {
    throw seat.held() ? foreignFile(snapshot, ` that can be imported (${messageOf(error)})`) : error;
  });

  let backup = `${snapshot}.bak`;
  for (let n = 2; disk.exists(backup) && !readFile(disk, backup).equals(original); n++) backup = `${snapshot}.bak${n}`;
  await withFileAsync(disk.open(seat.file("backup"), "create"), (copy) => {
    copy.write(original, 0);
    return copy.sync();
  });
  await disk.rename(seat.file("backup"), backup);
  await disk.syncFolder(parent);
  await publishSnapshot(disk, seat, new Capture(state), pause, () => {});
}
