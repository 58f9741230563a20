// Turns a store of format 1, or a file of cluster-storage, into format 2. It runs in steps that never wait, so that an
// exiting process can finish it. The rename of the new snapshot is the commit point: until then the old files stand,
// and from then on the earlier release refuses the store.

import { dirname } from "node:path";
import { messageOf, StorageError } from "../../../api/errors.js";
import { Postponed } from "../../../log/driver.js";
import { Follower } from "../../../log/follower.js";
import { Capture } from "../../../replica/snapshot.js";
import type { State } from "../../../replica/state.js";
import { isClusterStorageFile, stateFrom } from "../../../transfer/cluster-storage.js";
import { decodeText } from "../../../transfer/text.js";
import { leasePath, readIncumbent, Seat } from "../election/seat.js";
import { STALL_MS } from "../election/stall-watch.js";
import { readFile, withFile, type Disk, type Host } from "../host.js";
import { highestSegment, listItems, makeFolder, type Folder } from "./folder.js";
import { LogReader } from "./log-reader.js";
import { foreignFile, isForeign, readLabel, writeSnapshot } from "./snapshot-file.js";

const STEP_BYTES = 256 * 1024;
/** The snapshot is synced as it grows, so that no single sync takes long. */
const SYNC_BYTES = 4 * 1024 * 1024;

/** The state that a cluster-storage file will become. Throws if the file is not one. */
export function* loadClusterStorage(disk: Disk, path: string, origin: string): Generator<void, State> {
  // Another program's database may be huge, and its first bytes are enough to tell.
  const start = withFile(disk.open(path, "read"), (file) => file.read(0, 256).toString("latin1"));
  if (!/^[\xef\xbb\xbf\xff\xfe\s\0]*\{/.test(start)) throw foreignFile(path);
  const bytes = readFile(disk, path);
  let json: unknown;
  try {
    json = JSON.parse(decodeText(bytes));
  } catch (error) {
    throw foreignFile(path, ` (${messageOf(error)})`);
  }
  if (!isClusterStorageFile(json)) {
    throw foreignFile(path, ' (it is JSON, which hivemap import can read, but not of the form {"lives", "data"})');
  }
  try {
    return yield* stateFrom(json, origin);
  } catch (error) {
    throw foreignFile(path, ` that can be imported (${messageOf(error)})`);
  }
}

function* loadFormat1(disk: Disk, folder: Folder): Generator<void, State | undefined> {
  let loaded: State | undefined;
  const log = new LogReader(disk, folder);
  const follower = new Follower({ apply() {}, restore: (state) => void (loaded = state) }, () => 0);
  try {
    while (follower.follow(log, STEP_BYTES) === "more" && !loaded) yield;
    return loaded;
  } finally {
    log.close();
  }
}

/** Changes with any write to the old files. */
function stampOf(disk: Disk, folder: Folder): string {
  const segments = listItems(disk, folder).filter(({ kind }) => kind === "old-log");
  const paths = [folder.snapshot, folder.base, ...segments.map(({ name }) => folder.file(name))];
  return JSON.stringify(paths.map((path) => [path, disk.stat(path)]));
}

export function needsMigration(disk: Disk, folder: Folder): boolean {
  if (isForeign(disk, folder.snapshot)) return true;
  const label = readLabel(disk, folder);
  return label !== undefined && label.segment === undefined;
}

export class Migration {
  /** Set when the thread is exiting, and cannot wait for another process to finish migrating. */
  isUrgent = false;
  /** The presences of the members that the old log listed when it was last loaded, with its stamp. */
  private members: { presences: string[]; stamp: string } | undefined;
  /** The last sign of life that could be seen in the files, and when. */
  private sign = { text: "", at: 0 };

  constructor(private readonly host: Host) {}

  /** Throws `Postponed` while members of the earlier release run. It may end without having migrated, after a race. */
  *run(folder: Folder): Generator<void> {
    const { host } = this;
    const { disk } = host;
    const stamp = stampOf(disk, folder);
    const term = this.checkVacant(folder, stamp);
    const isImport = isForeign(disk, folder.snapshot);
    let state: State | undefined;
    try {
      state = yield* isImport ? loadClusterStorage(disk, folder.snapshot, host.randomId()) : loadFormat1(disk, folder);
    } catch (error) {
      if (stampOf(disk, folder) === stamp) throw error;
    }
    if (state === undefined || !needsMigration(disk, folder)) return;
    this.members = { presences: [...state.roster.members.values()].map(({ profile }) => profile.presence), stamp };
    if (this.checkVacant(folder, stamp) !== term) return;

    makeFolder(disk, folder);
    const seat = Seat.seize(host, folder, Math.max(term, state.term) + 1);
    if (seat === undefined) return;
    try {
      // From here on no old manager can commit. One may have done so since the state was loaded.
      if (stampOf(disk, folder) !== stamp) return;
      if (isImport) keepOriginal(disk, seat);
      yield* publish(host, seat, state, disk.exists(folder.snapshot) ? folder.snapshot : folder.base);
    } catch (error) {
      if (seat.held()) throw error;
    } finally {
      seat.resign();
    }
  }

  /** Returns the highest term, if nobody else has a use for the old files. */
  private checkVacant(folder: Folder, stamp: string): number {
    const { disk, clock, probe } = this.host;
    const { term, claim } = readIncumbent(disk, folder);
    const text = `${term} ${claim && disk.stat(leasePath(folder.file(claim.seat)))?.modifiedMs}`;
    if (text !== this.sign.text) this.sign = { text, at: clock.monotonic() };
    const isQuiet = clock.monotonic() - this.sign.at >= STALL_MS;
    const runs = (presence: string): boolean => probe(presence) === "alive" || (probe(presence) !== "dead" && !isQuiet);

    const presences = this.members?.stamp === stamp ? this.members.presences : [];
    if (presences.some(runs) || (claim?.protocol === 1 && runs(claim.presence))) {
      const message = `Members of an earlier release of hivemap still have ${folder.snapshot} open.`;
      throw new Postponed(
        new StorageError("ERR_INCOMPATIBLE", `${message} This one can join once they have all gone.`),
      );
    }
    if (claim && claim.protocol !== 1 && probe(claim.presence) !== "dead" && !isQuiet && !this.isUrgent) {
      throw new Postponed(new StorageError("ERR_TIMEOUT", `Another process is upgrading ${folder.snapshot}.`));
    }
    return term;
  }
}

function keepOriginal(disk: Disk, seat: Seat): void {
  const { snapshot, parent } = seat.folder;
  const original = readFile(disk, snapshot);
  let backup = `${snapshot}.bak`;
  for (let n = 2; disk.exists(backup) && !readFile(disk, backup).equals(original); n++) backup = `${snapshot}.bak${n}`;
  withFile(disk.open(seat.file("backup"), "create"), (copy) => {
    copy.write(original, 0);
    copy.syncNow();
  });
  disk.renameNow(seat.file("backup"), backup);
  disk.syncFolderNow(parent);
}

function* publish({ disk, randomId }: Host, seat: Seat, state: State, path: string): Generator<void> {
  const segment = { number: highestSegment(listItems(disk, seat.folder)) + 1, id: randomId(), made: false };
  const file = disk.open(seat.file("snapshot"), "create");
  try {
    let synced = 0;
    for (const bytes of writeSnapshot(file, new Capture(state), segment)) {
      if (bytes - synced >= SYNC_BYTES) file.syncNow();
      if (bytes - synced >= SYNC_BYTES) synced = bytes;
      yield;
    }
    file.syncNow();
  } finally {
    file.close();
  }
  disk.renameNow(seat.file("snapshot"), path);
  disk.syncFolderNow(dirname(path));
}
