import * as fs from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { readIncumbent, Seat } from "../../backends/local/election/seat.js";
import type { Folder } from "../../backends/local/files/folder.js";
import { quietly, withFileAsync } from "../../backends/local/host.js";
import { systemHost } from "../../backends/local/index.js";
import { Lobby } from "../../backends/local/lobby.js";
import { listSegments } from "../../backends/local/files/format-1.js";
import { publishSnapshot } from "../../backends/local/files/snapshot-file.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { Capture } from "../../replica/snapshot.js";
import { State } from "../../replica/state.js";
import { Failure } from "../failure.js";
import { pause } from "../store/files.js";
import { managerOf } from "../store/locate.js";

function runningError(): Failure {
  return new Failure("The store is running, and nothing was changed. Stop the application, then repair it.");
}

export async function refuseIfRunning(folder: Folder): Promise<void> {
  if (await managerOf(folder)) throw runningError();
}

/** Runs `work` in the manager's seat, so that an application that starts meanwhile either waits or fences it off. */
export async function withSeat<T>(folder: Folder, work: (seat: Seat) => Promise<T>): Promise<T> {
  disk.makeFolder(folder.path, true);
  const { term } = readIncumbent(disk, folder);
  await refuseIfRunning(folder);
  const lobby = new Lobby();
  const seat = await Seat.take(systemHost(), folder, term + 1, lobby.accept);
  if (!seat) throw runningError();
  try {
    return await work(seat);
  } catch (error) {
    throw seat.held() ? error : runningError();
  } finally {
    seat.resign();
    lobby.close();
    // As after the last close, the snapshot alone remains.
    quietly(() => {
      if (disk.list(folder.path).length > 1) return;
      disk.remove(folder.term(seat.term));
      disk.removeFolder(folder.path);
    });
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
    await withFileAsync(disk.open(copy, "read"), (open) => open.sync());
    await disk.syncFolder(dirname(copy));
  }
  await disk.syncFolder(kept);
  await disk.syncFolder(folder.parent);
  return kept;
}

/** Makes the entries of `salvaged` the store's whole contents. Returns the folder with the files it had before. */
export async function replaceFiles(seat: Seat, salvaged: State): Promise<string> {
  const { folder } = seat;
  const segments = listSegments(disk, folder).map(({ path }) => path);
  const kept = await keepOriginals(
    folder,
    [folder.snapshot, folder.base, ...segments].filter((file) => disk.exists(file)),
  );
  // A new history: a member that was frozen all along then puts back what it holds, and old segments never apply.
  const { entries, position, time } = salvaged;
  const term = Math.max(seat.term, salvaged.term);
  const state = Object.assign(new State(), { origin: systemHost().randomId(), entries, position, term, time });
  state.claims.lastToken = salvaged.claims.lastToken;
  await publishSnapshot(disk, seat, new Capture(state), pause, () => {});
  for (const path of segments) disk.remove(path);
  await disk.syncFolder(folder.path);
  return kept;
}
