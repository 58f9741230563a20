// What a new manager does before it serves: make its replica and the files agree on one history.

import { codeOf, StorageError } from "../../errors.js";
import { Machine } from "../../replica/machine.js";
import { Capture, emptyState, SnapshotLoader } from "../../replica/snapshot.js";
import type { Mark, State } from "../../replica/state.js";
import type { LogRecord, Subscriber } from "../backend.js";
import type { Seat } from "./election.js";
import { damaged, type Folder } from "./folder.js";
import { quietly, withFileAsync, type Disk, type Host } from "./host.js";
import { Journal } from "./journal.js";
import { importLegacy } from "./legacy.js";
import { listSegments, recordsAfter, recordsOf, termAt, type Segment } from "./segments.js";
import { isForeign, publishSnapshot, SnapshotFile, type Pause } from "./snapshot-file.js";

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
  const { origin, position } = machine.state;
  const records = recordsAfter(disk, folder, listSegments(disk, folder), origin, position);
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
  const recovered = await continueLog(recovery, snapshot, segments, state.position);
  subscriber.restore(state);
  return state.position === recovered.saved.position
    ? { ...recovered, saved: { ...recovered.saved, version: state.entries.version } }
    : recovered;
}

/** For a member that already holds the store: it reads only the end of the log, and stands in for files that fail. */
async function resume(recovery: Recovery, snapshot: SnapshotFile | undefined, segments: Segment[]): Promise<Recovered> {
  const { host, seat, subscriber, pause } = recovery;
  const { state } = subscriber;
  const tail: LogRecord[] = [];
  const readTail = (): Promise<void> =>
    inSlices(recordsAfter(host.disk, seat.folder, segments, state.origin, state.position), pause, (each) =>
      tail.push(each),
    );
  const applyTail = (): Promise<void> => inSlices(tail, pause, (record) => subscriber.apply(record));

  try {
    const mark = snapshot?.mark();
    const term = mark?.position === state.position ? mark.term : termAt(segments, state.position);
    const onTrack = term === state.term && (mark ?? state).origin === state.origin;
    if (snapshot && mark && !onTrack) {
      const filesAreNewer = mark.position > state.position || (segments.at(-1)?.term ?? 0) > state.term;
      if (mark.origin !== state.origin || filesAreNewer) return await load(recovery, snapshot, segments);
    }
    if (onTrack) await readTail();
    const end = state.position + tail.length;
    if (snapshot && mark && onTrack && mark.position > end) return await load(recovery, snapshot, segments);
    if (snapshot && mark && onTrack && (tail.length > 0 || holdsUpTo(host.disk, seat.folder, segments, mark, end))) {
      // The end of the old log counts only once the new segment says so.
      const recovered = await continueLog(recovery, snapshot, segments, end);
      await applyTail();
      return recovered;
    }
  } catch (error) {
    if (codeOf(error) !== "ERR_CORRUPT" || !seat.held()) throw error;
    setAside(recovery, snapshot, segments, error as StorageError);
    if (tail.length === 0) await readTail().catch(() => {});
  }

  // The tail is not committed until the new snapshot is, so it goes into a copy.
  return seed(recovery, tail.length > 0 ? await withTail(state, tail, pause) : state);
}

/** Whether the log reaches a position that the replica has seen. */
function holdsUpTo(disk: Disk, folder: Folder, segments: Segment[], snapshot: Mark, position: number): boolean {
  const last = segments.at(-1);
  if (position <= snapshot.position || (last && position < last.start)) return true;
  for (const record of last ? recordsOf(disk, folder, last) : []) if (record.position === position) return true;
  return false;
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

/** Keeps damaged files under another name before a member's replica replaces them. */
function setAside(
  { host, seat, subscriber }: Recovery,
  snapshot: SnapshotFile | undefined,
  segments: Segment[],
  cause: StorageError,
): void {
  const suffix = `.damaged-${seat.term}`;
  for (const { path } of [...segments, ...(snapshot ? [snapshot] : [])]) host.disk.link(path, path + suffix);
  const problem = cause.message.slice(0, cause.message.indexOf(", and nothing was changed"));
  const remedy = `The store is saved again from this member's replica, and the old files are kept as *${suffix}.`;
  subscriber.fault(new StorageError("ERR_CORRUPT", `${problem}. ${remedy}`, { cause }));
}

async function continueLog(
  { host, seat }: Recovery,
  snapshot: SnapshotFile,
  segments: Segment[],
  end: number,
): Promise<Recovered> {
  const { disk } = host;
  const saved = { ...snapshot.mark(), path: snapshot.path, bytes: snapshot.bytes };
  // Power loss must not leave the new segment standing after a gap. The last manager may have synced neither its last
  // records nor the names of its last files.
  const last = segments.at(-1);
  await Promise.all([
    last && withFileAsync(disk.open(last.path, "read"), (file) => file.sync()),
    disk.syncFolder(seat.folder.path),
    disk.syncFolder(seat.folder.parent),
  ]);
  const journal = new Journal(disk, seat, saved.origin, segments, saved);
  await journal.begin(end);
  return { journal, saved };
}

/** Writes the store's files afresh from a state. */
async function seed({ host, seat, subscriber, pause }: Recovery, state: State): Promise<Recovered> {
  const { disk } = host;
  const { origin, position, term } = state;
  const old = listSegments(disk, seat.folder);
  const bytes = await publishSnapshot(disk, seat, new Capture(state), pause);
  const saved = { origin, position, term, path: seat.folder.snapshot, bytes, version: state.entries.version };
  const journal = new Journal(disk, seat, origin, [], saved);
  await journal.begin(position);
  for (const { path } of old) if (path !== journal.last.path) quietly(() => disk.remove(path));
  if (state !== subscriber.state) subscriber.restore(state);
  return { journal, saved };
}
