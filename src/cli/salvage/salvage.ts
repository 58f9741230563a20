import { checkFormat, type Folder } from "../../backends/local/files/folder.js";
import type { Disk } from "../../backends/local/host.js";
import { decodeRecord, Type } from "../../backends/local/ipc/protocol.js";
import { listSegments, type Segment } from "../../backends/local/files/format-1.js";
import { remove } from "../../data/edit.js";
import type { State } from "../../replica/state.js";
import { hasFrames, scanFrames } from "./frames.js";
import { undecodableKeys } from "./inspect.js";
import { Replay } from "./replay.js";
import { salvageSnapshot } from "./snapshot.js";

export interface Losses {
  /** How many of the snapshot's entries are gone; `null` if that cannot be told. */
  entries: number | null;
  /** The keys of those that could be made out, and that the log does not replace. */
  keys: string[];
  /** How many batches of the log are gone, at least. */
  batches: number;
  /** The keys of entries that may lack a part or a write. */
  doubtful: string[];
  /** Segments of which nothing can be read, not even how much they held. */
  unreadableSegments: string[];
  /** Segments of another history, which were left out. */
  foreignSegments: string[];
}

function originOf(disk: Disk, { path }: Segment): unknown {
  const [first] = scanFrames(disk.open(path, "read"));
  if (!first || "torn" in first || first.head[0] !== Type.Format) return undefined;
  checkFormat(path, first.head[1]);
  return first.head[2];
}

function isUnreadable(disk: Disk, { path }: Segment): boolean {
  return !hasFrames(disk.open(path, "read"));
}

/** Replays the records that are whole, and returns how many are not. */
function replayLog(disk: Disk, segments: Segment[], state: State, replay: Replay, startKnown: boolean): number {
  let lost = 0;
  let damagedEnd = false;
  const skipTo = (position: number): void => {
    if (startKnown && position > state.position) {
      lost += position - state.position;
      replay.gap();
    }
    startKnown = true;
    state.position = Math.max(state.position, position);
  };
  for (const segment of segments) {
    skipTo(segment.start - 1);
    let isFirst = true;
    for (const piece of scanFrames(disk.open(segment.path, "read"))) {
      // What comes first is the segment's own head, and no record.
      damagedEnd = "torn" in piece && !piece.torn && !isFirst;
      isFirst = false;
      if ("torn" in piece || piece.head[0] !== Type.Record) continue;
      const record = decodeRecord(piece);
      if (record.term !== segment.term || record.position <= state.position || record.position > segment.end) continue;
      skipTo(record.position - 1);
      replay.apply(record);
    }
  }
  if (damagedEnd) skipTo(state.position + 1);
  return lost;
}

/** All that can be read of a store's files, and what could not. `disk` has them pinned. */
export function salvage(disk: Disk, folder: Folder): { state: State; losses: Losses } {
  const path = [folder.snapshot, folder.base].find((each) => disk.exists(each));
  const snapshot = salvageSnapshot(path === undefined ? undefined : disk.open(path, "read"), path ?? "");
  const { state, whole, head } = snapshot;
  const { entries } = state;
  const lostEntries = whole ? 0 : head ? head.entries - entries.roots.size : null;

  const all = listSegments(disk, folder);
  const origins = all.map((segment) => originOf(disk, segment));
  const origin = state.origin || origins.findLast((each) => each !== undefined);
  const ours = all.filter((_, index) => (origins[index] ?? origin) === origin);
  const needed = ours.filter(({ start, end }) => end > state.position && end >= start);
  const replay = new Replay(snapshot);
  const batches = replayLog(disk, needed, state, replay, state.origin !== "");

  const undecodable = undecodableKeys(state);
  for (const key of undecodable) entries.change(key, entries.roots.get(key), (root) => remove(root!, [key], entries));
  const losses = {
    entries: lostEntries === null ? null : lostEntries + undecodable.length,
    keys: [...[...replay.missing].filter((key) => !entries.roots.has(key)), ...undecodable].sort(),
    batches,
    doubtful: [...replay.doubtful].sort(),
    unreadableSegments: needed.filter((segment) => isUnreadable(disk, segment)).map((segment) => segment.path),
    foreignSegments: all.filter((segment) => !ours.includes(segment)).map((segment) => segment.path),
  };
  return { state, losses };
}
