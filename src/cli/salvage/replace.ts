import * as fs from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { readIncumbent, Seat } from "../../backends/local/election/seat.js";
import { highestSegment, isOfSegment, listItems, makeFolder, type Folder } from "../../backends/local/files/folder.js";
import { writeSnapshot } from "../../backends/local/files/snapshot-file.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { quietly, withFile, withFileAsync } from "../../backends/local/host.js";
import { systemHost } from "../../backends/local/index.js";
import { isWindows } from "../../platform/file-names.js";
import { Capture } from "../../replica/snapshot.js";
import { State } from "../../replica/state.js";
import { Failure } from "../failure.js";
import { dataFiles, managerOf, stampOf } from "../store/locate.js";
import type { Salvaged } from "./salvage.js";

export function runningError(): Failure {
  return new Failure("The store is running, and nothing was changed. Stop the application, then repair it.");
}

/** Runs `work` in the manager's seat, so that an application that starts meanwhile either waits or fences it off. */
export async function withSeat<T>(folder: Folder, work: (seat: Seat) => Promise<T>): Promise<T> {
  makeFolder(disk, folder);
  const { term } = readIncumbent(disk, folder);
  const seat = managerOf(folder) ? undefined : Seat.seize(systemHost(), folder, term + 1);
  if (!seat) throw runningError();
  try {
    return await work(seat);
  } catch (error) {
    throw seat.held() ? error : runningError();
  } finally {
    seat.resign();
    // As after the last close, the snapshot alone remains.
    quietly(() => seat.removeFolder());
  }
}

/** Keeps the files in a new folder, laid out as a store, and returns its path. */
async function keepOriginals(folder: Folder, files: string[]): Promise<string> {
  const base = join(folder.parent, `${basename(folder.snapshot, ".db")}.damaged`);
  let kept = base;
  for (let n = 2; fs.existsSync(kept); n++) kept = `${base}-${n}`;
  disk.makeFolder(kept, false);
  for (const file of files) {
    const copy = join(kept, relative(folder.parent, file));
    disk.makeFolder(dirname(copy), true);
    fs.copyFileSync(file, copy, fs.constants.COPYFILE_FICLONE);
    // Windows syncs only what is open for writing.
    await withFileAsync(disk.open(copy, isWindows ? "append" : "read"), (open) => open.sync());
    await disk.syncFolder(dirname(copy));
  }
  await disk.syncFolder(kept);
  await disk.syncFolder(folder.parent);
  return kept;
}

/**
 * Makes the salvaged entries the store's whole contents, unless its files have changed since they had `stamp`.
 * Returns the folder with the files it had before.
 */
export async function replaceFiles(seat: Seat, { state: salvaged, format }: Salvaged, stamp: string): Promise<string> {
  const { folder } = seat;
  const { randomId } = systemHost();
  const kept = await keepOriginals(folder, dataFiles(folder));
  // A new history: a member that was frozen all along then puts back what it holds, and old segments never apply.
  const { entries, position, time } = salvaged;
  const term = Math.max(seat.term, salvaged.term);
  const state = Object.assign(new State(), { origin: randomId(), entries, position, term, time });
  state.claims.lastToken = salvaged.claims.lastToken;
  const items = listItems(disk, folder);
  const segment = format === 1 ? undefined : { number: highestSegment(items) + 1, id: randomId(), made: false };
  withFile(disk.open(seat.file("snapshot"), "create"), (file) => {
    Array.from(writeSnapshot(file, new Capture(state), segment));
    file.syncNow();
  });
  // The seat keeps nobody from appending.
  if (stampOf(folder) !== stamp) throw runningError();
  disk.renameNow(seat.file("snapshot"), folder.snapshot);
  disk.syncFolderNow(folder.parent);
  for (const item of items) if (isOfSegment(item) || item.kind === "old-log") disk.remove(folder.file(item.name));
  disk.remove(folder.base);
  disk.syncFolderNow(folder.path);
  return kept;
}
