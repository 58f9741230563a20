import { isDeepStrictEqual } from "node:util";
import { checkFormat, type Folder, type SegmentName } from "../../backends/local/files/folder.js";
import { FileFrame } from "../../backends/local/files/frame.js";
import { readLabel, segmentFrom } from "../../backends/local/files/snapshot-file.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { EMPTY_SPAN, NO_BYTES, textFromWire, unpackTable, type Span } from "../../data/bytes.js";
import { put, remove, setExpiry } from "../../data/edit.js";
import { encodeValue } from "../../data/encode.js";
import { OBJECT } from "../../data/node.js";
import type { Segments } from "../../data/path.js";
import { Tags } from "../../data/tags.js";
import type { Entries } from "../../replica/entries.js";
import {
  BRANCH,
  decodeHead,
  openBranch,
  SnapshotLoader,
  type Head,
  type OpenBranch,
  type Shape,
} from "../../replica/snapshot.js";
import { State } from "../../replica/state.js";
import { attempt, scanFrames } from "./frames.js";

interface Contents {
  readonly state: State;
  /** Whether nothing of it is lost. */
  readonly whole: boolean;
  readonly head: Head | undefined;
  /** The keys of entries that have lost a part. */
  readonly incomplete: Set<string>;
  /** Keys that can still be made out in damaged chunks. */
  readonly glimpsed: Set<string>;
}

export interface SalvagedSnapshot extends Contents {
  /** Missing where the label is lost. */
  readonly format?: 1 | 2;
  /** Where a log of format 2 goes on. */
  readonly segment?: SegmentName;
}

/** The state, if the damage has spared every chunk. */
function loadWhole(path: string): State | undefined {
  const loader = new SnapshotLoader();
  let started = false;
  for (const piece of scanFrames(path)) {
    if ("torn" in piece && started) break;
    if ("torn" in piece) continue;
    if (piece.head[0] !== FileFrame.Chunk) continue;
    started = true;
    if (piece.payload.length === 0) break;
    if (!attempt(() => loader.add(piece.payload) ?? true)) return undefined;
  }
  // The loader takes the end only if it has every entry.
  return attempt(() => loader.add(NO_BYTES));
}

interface Row {
  readonly path: Segments;
  readonly shape: Shape;
  readonly bytes: Span;
}

/** A chunk's rows, and the branches that are open before and after them. */
function readChunk(chunk: Buffer): { rows: Row[]; before: OpenBranch[]; after: OpenBranch[] } {
  const { fields, values } = unpackTable(chunk);
  const before = fields.length % 3 === 1 ? (fields.at(-1) as OpenBranch[]) : [];
  const open = before.map((branch): OpenBranch => [...branch]);
  const rows: Row[] = [];
  for (let i = 0, start = values.start; i + 2 < fields.length; i += 3) {
    const key = fields[i] as string | Buffer;
    const shape = (Array.isArray(fields[i + 2]) ? fields[i + 2] : [fields[i + 2], 0, 0]) as Shape;
    const bytes = { buffer: chunk, start, end: (start += Math.max(0, shape[0])) };
    rows.push({ path: pathOf([...open, [key, shape, 0]]), shape, bytes });
    if (open.length > 0) open.at(-1)![2]--;
    if (shape[2] > 0) open.push(openBranch(key, shape));
    while (open.at(-1)?.[2] === 0) open.pop();
  }
  return { rows, before, after: open };
}

function pathOf(branches: OpenBranch[]): Segments {
  return branches.map(([key]) => textFromWire(key)) as unknown as Segments;
}

function addRow(entries: Entries, { path, shape: [size, length, , ttl, tags, packed], bytes }: Row): void {
  const value = entries.keep(size === BRANCH ? encodeValue(length === OBJECT ? {} : new Array(length)) : bytes);
  entries.change(path[0], entries.roots.get(path[0]), (old) => {
    const root = put(old, path, value, entries);
    for (const hole of packed?.slice(1) ?? []) remove(root, [...path, String(hole)], entries);
    if (tags) root.tags = new Tags().add(tags.map(textFromWire));
    if (!ttl) return root;
    return setExpiry(
      root,
      path,
      { deadline: ttl[0], order: entries.version, staleForMs: ttl[2], slot: -1, path },
      entries,
    );
  });
}

/** Makes the branches whose own rows were in a lost chunk. */
function reopen(entries: Entries, branches: OpenBranch[]): void {
  if (branches.length === 0) return;
  const path = pathOf(branches);
  let node = entries.roots.get(path[0]);
  for (const [depth, [, shape]] of branches.entries()) {
    if (!node) addRow(entries, { path: pathOf(branches.slice(0, depth + 1)), shape, bytes: EMPTY_SPAN });
    node = node?.branch?.children.get(path[depth + 1]!);
  }
}

/** Builds a state from the chunks that are whole. Each says where in the tree it starts, so none needs another. */
function loadParts(file: string | undefined): Contents {
  const state = new State();
  const incomplete = new Set<string>();
  const glimpsed = new Set<string>();
  const broken = (open: OpenBranch[]): unknown => open.length > 0 && incomplete.add(pathOf(open)[0]);
  let head: Head | undefined;
  let open: OpenBranch[] = [];
  for (const piece of file ? scanFrames(file) : []) {
    const { payload } = piece;
    if (!payload?.length) continue;
    const chunk = attempt(() => readChunk(payload));
    if ("torn" in piece) for (const { path } of chunk?.rows ?? []) glimpsed.add(path[0]);
    else if (!chunk) head ??= attempt(() => decodeHead(payload));
    else {
      if (!isDeepStrictEqual(open, chunk.before)) [open, chunk.before].forEach(broken);
      reopen(state.entries, chunk.before);
      for (const row of chunk.rows) addRow(state.entries, row);
      open = chunk.after;
    }
  }
  broken(open);
  if (head) Object.assign(state, { origin: head.origin, position: head.position, term: head.term, time: head.time });
  state.claims.lastToken = head?.lastToken ?? 0;
  return { state, whole: false, head, incomplete, glimpsed };
}

/** The fields of the first frame that is whole, if that is the label. */
function labelOf(path: string): unknown[] | undefined {
  for (const piece of scanFrames(path))
    if (!("torn" in piece)) return piece.head[0] === FileFrame.Format ? piece.head : undefined;
  return undefined;
}

/** All that can be read of a store's snapshot. Without one, that is an empty state. */
export function salvageSnapshot(folder: Folder): SalvagedSnapshot {
  const path =
    attempt(() => readLabel(disk, folder))?.path ?? [folder.snapshot, folder.base].find((each) => disk.exists(each));
  if (path === undefined) return loadParts(path);
  const label = labelOf(path);
  const format = label && checkFormat(path, label[1]);
  const state = loadWhole(path);
  const contents: Contents = state
    ? { state, whole: true, head: undefined, incomplete: new Set(), glimpsed: new Set() }
    : loadParts(path);
  if (format !== 2) return { ...contents, format };
  const [, , origin, position, , ...segment] = label!;
  Object.assign(contents.state, { origin, position });
  return { ...contents, format, segment: segmentFrom(segment) };
}
