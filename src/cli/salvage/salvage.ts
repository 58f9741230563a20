import { listItems, type Folder } from "../../backends/local/files/folder.js";
import { HEAD_BYTES } from "../../backends/local/files/segment.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { decodeValue } from "../../data/decode.js";
import { remove } from "../../data/edit.js";
import { walk } from "../../data/node.js";
import type { State } from "../../replica/state.js";
import { replayFormat1 } from "./format-1-log.js";
import { replayFormat2 } from "./format-2-log.js";
import { attempt, headOf } from "./frames.js";
import { Replay } from "./replay.js";
import { salvageSnapshot } from "./snapshot.js";

export interface Losses {
  /** How many of the snapshot's entries are gone; `null` if that cannot be told. */
  entries: number | null;
  /** The keys of those that could be made out, and that the log does not replace. */
  keys: string[];
  /** How many batches of the log are gone. In format 2 it is an estimate. */
  batches: number;
  /** The keys of entries that may lack a part or a write. */
  doubtful: string[];
  /** Segments of which nothing can be read, not even how much they held. */
  unreadableSegments: string[];
  /** Segments of another history, which were left out. */
  foreignSegments: string[];
}

export interface Salvaged {
  readonly state: State;
  readonly format: 1 | 2;
  readonly losses: Losses;
}

export function undecodableKeys({ entries }: State): string[] {
  const keys = [];
  for (const [key, root] of entries.roots) {
    if (!attempt(() => (walk(root, (node) => node.branch ?? decodeValue(node.span)), true))) keys.push(key);
  }
  return keys;
}

/** All that can be read of a stopped store's files, and what could not. */
export function salvage(folder: Folder): Salvaged {
  const snapshot = salvageSnapshot(folder);
  const { state, whole, head, segment } = snapshot;
  const { entries } = state;
  const lostEntries = whole ? 0 : head ? head.entries - entries.roots.size : null;

  const segments = listItems(disk, folder)
    .filter(({ kind }) => kind === "log" || kind === "old-log")
    .map(({ kind, name }) => ({ kind, path: folder.file(name), origin: headOf(folder.file(name))?.[2] }));
  // Where nothing tells, it is the format that every release opens.
  const format = snapshot.format ?? (segments.some(({ kind }) => kind === "log") ? 2 : 1);
  const kind = format === 1 ? "old-log" : "log";
  const origin = state.origin || segments.findLast((each) => each.kind === kind && each.origin)?.origin;
  const foreign = segments.filter((each) => (each.origin ?? origin) !== origin || (format === 1 && each.kind !== kind));
  const isOurs = (path: string): boolean => !foreign.some((each) => each.path === path);
  const replay = new Replay(snapshot);
  if (format === 1) replayFormat1(folder, isOurs, replay);
  else replayFormat2(folder, isOurs, replay, segment);

  const undecodable = undecodableKeys(state);
  for (const key of undecodable) entries.change(key, entries.roots.get(key), (root) => remove(root!, [key], entries));
  const losses = {
    entries: lostEntries === null ? null : lostEntries + undecodable.length,
    keys: [...[...replay.missing].filter((key) => !entries.roots.has(key)), ...undecodable].sort(),
    batches: replay.lostBatches,
    doubtful: [...replay.doubtful].sort(),
    unreadableSegments: replay.unreadable,
    foreignSegments: foreign.map(({ path }) => path).filter((path) => disk.stat(path)?.size !== HEAD_BYTES),
  };
  return { state, format, losses };
}
