// What a new manager does before it serves: make its replica and the files agree on one history.

import { dirname } from "node:path";
import { codeOf, type StorageError } from "../../api/errors.js";
import { Machine } from "../../replica/machine.js";
import { Capture, emptyState, SnapshotLoader } from "../../replica/snapshot.js";
import type { Mark, State } from "../../replica/state.js";
import type { LogRecord, Subscriber } from "../backend.js";
import { isDamage, setAside } from "./damage.js";
import type { Seat } from "./election/seat.js";
import { damaged, type Folder } from "./files/folder.js";
import { quietly, withFileAsync, type Disk, type Host } from "./host.js";
import { Journal, syncSegment } from "./journal.js";
import { importLegacy } from "./files/cluster-storage-file.js";
import { listSegments, recordsAfter, termAt, type Segment } from "./files/format-1.js";
import { isForeign, publishSnapshot, SnapshotFile, type Pause } from "./files/snapshot-file.js";

/** What is known of the snapshot on disk. */
export interface Saved extends Mark {
  readonly path: string;
  readonly bytes: number;
  /** The version of the entries in it, if known. */
  readonly version?: number;
}

export interface Recovered {
  readonly journal: Journal;
  readonly saved: Saved;
}

export interface Recovery {
  readonly host: Host;
  readonly seat: Seat;
  readonly subscriber: Subscriber;
  readonly pause: Pause;
  /** Whether what is on disk is left over from a run whose data was not to outlive it. */
  readonly leftOver: boolean;
}

const SLICE_BYTES = 256 * 1024;

async function inSlices(
  records: Iterable<LogRecord>,
  pause: Pause,
  use: (record: LogRecord) => unknown,
): Promise<void> {
  let bytes = 0;
  for (const record of records) {
    use(record);
    if ((bytes += record.payload.length + 256) < SLICE_BYTES) continue;
    bytes = 0;
    await pause();
  }
}

/** The state that a store's files hold, without changing them. */
export async function loadState(disk: Disk, folder: Folder, snapshot: SnapshotFile, pause: Pause): Promise<State> {
  const machine = new Machine(await snapshot.load(pause));
  const { origin, position, term } = machine.state;
  // Power loss can bring back a removed segment without the one that ended it.
  const segments = listSegments(disk, folder).filter((segment) => segment.term >= term);
  const records = recordsAfter(disk, folder, segments, origin, position);
  await inSlices(records, pause, (record) => machine.apply(record));
  return machine.state;
}

export async function recover(recovery: Recovery): Promise<Recovered> {
  const { host, seat, subscriber, pause } = recovery;
  const { disk } = host;
  const { folder } = seat;
  if (recovery.leftOver && !subscriber.hasJoined) return seed(recovery, emptyState(host.randomId()));
  if (isForeign(disk, folder.snapshot)) await importLegacy(disk, seat, host.randomId(), pause);

  const segments = listSegments(disk, folder);
  const snapshot = SnapshotFile.open(disk, folder);
  try {
    if (subscriber.hasJoined) return await resume(recovery, snapshot, segments);
    if (snapshot) return await load(recovery, snapshot, segments);
    if (segments.length > 0) throw damaged(folder, folder.snapshot, "it is missing, and the log needs it");
    return await seed(recovery, emptyState(host.randomId()));
  } finally {
    snapshot?.close();
  }
}

/** Takes the state from the files. */
async function load(recovery: Recovery, snapshot: SnapshotFile, segments: Segment[]): Promise<Recovered> {
  const { host, seat, subscriber, pause } = recovery;
  const state = await loadState(host.disk, seat.folder, snapshot, pause);
  if (!(await secureLog(recovery, segments))) return seed(recovery, state);
  const recovered = await continueLog(recovery, snapshot, segments, state.position);
  subscriber.restore(state);
  return state.position === recovered.saved.position
    ? { ...recovered, saved: { ...recovered.saved, version: state.entries.version } }
    : recovered;
}

/** For a member that already holds the store: it reads only the end of the log, and stands in for files that fail. */
async function resume(recovery: Recovery, snapshot: SnapshotFile | undefined, segments: Segment[]): Promise<Recovered> {
  const { seat, subscriber, pause } = recovery;
  const { state } = subscriber;
  const tail = await readTail(recovery, segments);
  try {
    snapshot?.checkEnd();
    if (snapshot && filesLead(snapshot.mark(), segments, state, tail)) return await load(recovery, snapshot, segments);
    if (tail.damage) throw tail.damage;
    const whole = snapshot && tail.joins && segments[0]!.start <= snapshot.mark().position + 1;
    if (whole && (await secureLog(recovery, segments))) {
      // The end of the old log counts only once the new segment says so.
      const recovered = await continueLog(recovery, snapshot, segments, state.position + tail.records.length);
      await inSlices(tail.records, pause, (record) => subscriber.apply(record));
      return recovered;
    }
  } catch (error) {
    if (!isDamage(error) || !seat.held()) throw error;
    const paths = [...segments, ...(snapshot ? [snapshot] : [])].map(({ path }) => path);
    await setAside(recovery, { paths, cause: error });
  }
  // The tail is not committed until the new snapshot is, so it goes into a copy.
  return seed(recovery, tail.records.length > 0 ? await withTail(state, tail.records, pause) : state);
}

/** What the log has beyond a replica. */
interface Tail {
  /** Whether the log passes through the point where the replica stands. */
  readonly joins: boolean;
  readonly records: LogRecord[];
  /** What ended the records early. */
  readonly damage?: StorageError | undefined;
}

async function readTail({ host, seat, subscriber, pause }: Recovery, segments: Segment[]): Promise<Tail> {
  const { origin, position, term } = subscriber.state;
  const sameTerm = (termAt(segments, position) ?? term) === term;
  if (!sameTerm || !segments.some(({ start }) => start <= position + 1)) return { joins: false, records: [] };
  // No name says how far the last segment reaches, so the replica's own last record has to be found in it.
  const overlap = segments.at(-1)!.start <= position ? 1 : 0;
  const records: LogRecord[] = [];
  const found = recordsAfter(host.disk, seat.folder, segments, origin, position - overlap);
  let damage: StorageError | undefined;
  await inSlices(found, pause, (record) => records.push(record)).catch((error: unknown) => {
    if (!isDamage(error)) throw error;
    damage = error;
  });
  return { joins: records.length >= overlap, records: records.slice(overlap), damage };
}

/** Whether the files hold a later history than the replica and its tail make. */
function filesLead(snapshot: Mark, segments: Segment[], replica: Mark, tail: Tail): boolean {
  const end = tail.records.at(-1) ?? replica;
  const lastTerm = tail.joins ? snapshot.term : Math.max(snapshot.term, segments.at(-1)?.term ?? 0);
  return snapshot.origin !== replica.origin || snapshot.position > end.position || lastTerm > end.term;
}

async function withTail(state: State, tail: LogRecord[], pause: Pause): Promise<State> {
  const capture = new Capture(state);
  const loader = new SnapshotLoader();
  let copy: State | undefined;
  while (!(copy = loader.add(capture.next()!))) await pause();
  const machine = new Machine(copy);
  await inSlices(tail, pause, (record) => machine.apply(record));
  return copy;
}

/**
 * Makes the old log durable, and returns whether it can be. Power loss must not leave a new segment standing after a
 * gap, and the last manager may have synced neither its last records nor the names of its last files.
 */
async function secureLog({ host: { disk }, seat: { folder } }: Recovery, segments: Segment[]): Promise<boolean> {
  if (disk.exists(folder.unsynced)) return false;
  const last = segments.at(-1);
  await Promise.all([
    last && withFileAsync(disk.open(last.path, "read"), (file) => syncSegment(disk, folder, file)),
    disk.syncFolder(folder.path),
    disk.syncFolder(folder.parent),
  ]);
  return !disk.exists(folder.unsynced);
}

async function continueLog(
  { host, seat }: Recovery,
  snapshot: SnapshotFile,
  segments: Segment[],
  end: number,
): Promise<Recovered> {
  const saved = { ...snapshot.mark(), path: snapshot.path, bytes: snapshot.bytes };
  const journal = new Journal(host.disk, seat, saved.origin, segments, saved);
  await journal.begin(end);
  return { journal, saved };
}

/** Writes the store's files afresh from a state. */
async function seed({ host, seat, subscriber, pause }: Recovery, state: State): Promise<Recovered> {
  const { disk } = host;
  const { origin, position, term } = state;
  const old = listSegments(disk, seat.folder);
  await syncAncestors(disk, seat.folder.parent);
  const bytes = await publishSnapshot(disk, seat, new Capture(state), pause);
  const saved = { origin, position, term, path: seat.folder.snapshot, bytes, version: state.entries.version };
  const journal = new Journal(disk, seat, origin, [], saved);
  await journal.restart(position);
  for (const { path } of old) if (path !== journal.last.path) quietly(() => disk.remove(path));
  if (state !== subscriber.state) subscriber.restore(state);
  return { journal, saved };
}

/** Any of the folders that lead to a new store may be new too. One that cannot be read was not made here. */
async function syncAncestors(disk: Disk, path: string): Promise<void> {
  const ancestors: string[] = [];
  while (dirname(path) !== path) ancestors.push((path = dirname(path)));
  const excuse = (error: unknown): void => {
    if (codeOf(error) !== "EACCES" && codeOf(error) !== "EROFS") throw error;
  };
  await Promise.all(ancestors.map((ancestor) => disk.syncFolder(ancestor).catch(excuse)));
}
