// Reads a store from its files. The log holds every acknowledged write, so this serves for a running store too, and
// the application never notices.

import * as fs from "node:fs";
import { setImmediate, setTimeout } from "node:timers/promises";
import { damaged, parseItems, type Folder } from "../../backends/local/files/folder.js";
import { readFile, withFile, type Disk, type File } from "../../backends/local/host.js";
import { loadState } from "../../backends/local/recovery.js";
import { listSegments } from "../../backends/local/files/format-1.js";
import { foreignFile, SnapshotFile } from "../../backends/local/files/snapshot-file.js";
import { systemDisk } from "../../backends/local/files/system-disk.js";
import { codeOf, messageOf } from "../../api/errors.js";
import { isClusterStorageFile, stateFrom } from "../../transfer/cluster-storage.js";
import { decodeText } from "../../transfer/text.js";
import { State } from "../../replica/state.js";
import { managerOf, unlessMissing } from "./locate.js";

/** A manager that is writing its files afresh leaves them at odds for a moment. */
const RETRIES_MS = [50, 250];

export const pause = (): Promise<void> => setImmediate();

/** Changes whenever the snapshot is replaced. */
export function snapshotStamp(folder: Folder): string {
  const stats = [folder.snapshot, folder.base].map((path) => unlessMissing(() => fs.statSync(path)));
  return stats.map((each) => each && `${each.ino} ${each.size} ${each.mtimeMs}`).join();
}

/** Opens the snapshot and the segments that belong to it. Once open, no manager can take them away. */
function openAll(folder: Folder, files: Map<string, File>): string[] {
  for (;;) {
    const stamp = snapshotStamp(folder);
    const items = parseItems(unlessMissing(() => fs.readdirSync(folder.path)) ?? []);
    const names = items.filter(({ kind }) => kind === "log").map(({ name }) => name);
    for (const path of [folder.snapshot, folder.base, ...names.map((name) => folder.file(name))]) {
      unlessMissing(() => files.set(path, systemDisk.open(path, "read")));
    }
    // A segment is removed only once a snapshot covers it.
    if (snapshotStamp(folder) === stamp) return names.filter((name) => files.has(folder.file(name)));
    for (const file of files.values()) file.close();
    files.clear();
  }
}

/** Runs `use` on a view of the disk in which the store's files stay as they are now. */
export async function withPinnedFiles<T>(folder: Folder, use: (disk: Disk) => Promise<T>): Promise<T> {
  const files = new Map<string, File>();
  try {
    const segments = openAll(folder, files);
    return await use({
      ...systemDisk,
      list: () => segments,
      exists: (path) => path === folder.path || files.has(path),
      stat: (path) => (files.has(path) ? { size: files.get(path)!.size(), modifiedMs: 0 } : undefined),
      open(path) {
        const file = files.get(path);
        if (!file) throw Object.assign(new Error(`${path} is missing`), { code: "ENOENT" });
        return Object.assign(Object.create(file) as File, { close() {} });
      },
    });
  } finally {
    for (const file of files.values()) file.close();
  }
}

/** The state that a cluster-storage file will become. Throws if the file is not one. */
export async function loadClusterStorage(disk: Disk, path: string): Promise<State> {
  // Another program's database may be huge.
  const start = withFile(disk.open(path, "read"), (file) => file.read(0, 256).toString("latin1"));
  if (!/^[\xef\xbb\xbf\xff\xfe\s\0]*\{/.test(start)) throw foreignFile(path);
  try {
    const json: unknown = JSON.parse(decodeText(readFile(disk, path)));
    if (!isClusterStorageFile(json)) throw new Error("it is other JSON, which hivemap import can read");
    return await stateFrom(json, "cluster-storage", pause);
  } catch (error) {
    throw foreignFile(path, ` (${messageOf(error)})`);
  }
}

async function load(disk: Disk, folder: Folder): Promise<State> {
  const snapshot = SnapshotFile.open(disk, folder);
  if (snapshot?.isForeign) return loadClusterStorage(disk, snapshot.path);
  if (snapshot) return loadState(disk, folder, snapshot, pause);
  if (listSegments(disk, folder).length > 0)
    throw damaged(folder, folder.snapshot, "it is missing, and the log needs it");
  return new State();
}

/** What the files hold. It is empty if there are none. */
export async function readFiles(folder: Folder): Promise<State> {
  for (const ms of RETRIES_MS) {
    try {
      return await withPinnedFiles(folder, (disk) => load(disk, folder));
    } catch (error) {
      if (codeOf(error) !== "ERR_CORRUPT" || !(await managerOf(folder))) throw error;
      await setTimeout(ms);
    }
  }
  return withPinnedFiles(folder, (disk) => load(disk, folder));
}
