import { isDeepStrictEqual } from "node:util";
import { checkFormat } from "../../backends/local/files/folder.js";
import type { File } from "../../backends/local/host.js";
import { Type } from "../../backends/local/ipc/protocol.js";
import { EMPTY_SPAN, NO_BYTES, textFromWire, unpackTable, type Span } from "../../data/bytes.js";
import { put, setExpiry } from "../../data/edit.js";
import { encodeValue } from "../../data/encode.js";
import { OBJECT } from "../../data/node.js";
import type { Segments } from "../../data/path.js";
import type { Entries } from "../../replica/entries.js";
import { BRANCH, decodeHead, SnapshotLoader, type Head, type OpenBranch, type Shape } from "../../replica/snapshot.js";
import { State } from "../../replica/state.js";
import { scanFrames } from "./frames.js";

export interface SalvagedSnapshot {
  readonly state: State;
  /** Whether nothing of it is lost. */
  readonly whole: boolean;
  readonly head: Head | undefined;
  /** The keys of entries that have lost a part. */
  readonly incomplete: Set<string>;
  /** Keys that can still be made out in damaged chunks. */
  readonly glimpsed: Set<string>;
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** The state, if the damage has spared every chunk. */
function loadWhole(file: File, path: string): State | undefined {
  const loader = new SnapshotLoader();
  let started = false;
  for (const piece of scanFrames(file)) {
    if ("torn" in piece && started) break;
    if ("torn" in piece) continue;
    if (piece.head[0] === Type.Format) checkFormat(path, piece.head[1]);
    if (piece.head[0] !== Type.Chunk) continue;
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
    if (shape[2] > 0) open.push([key, shape, shape[2]]);
    while (open.at(-1)?.[2] === 0) open.pop();
  }
  return { rows, before, after: open };
}

function pathOf(branches: OpenBranch[]): Segments {
  return branches.map(([key]) => textFromWire(key)) as unknown as Segments;
}

function addRow(entries: Entries, { path, shape: [size, length, , ttl], bytes }: Row): void {
  const value = entries.keep(size === BRANCH ? encodeValue(length === OBJECT ? {} : new Array(length)) : bytes);
  entries.change(path[0], entries.roots.get(path[0]), (old) => {
    const root = put(old, path, value, entries);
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
function loadParts(file: File | undefined): SalvagedSnapshot {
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

/** All that can be read of a snapshot file. Without one, that is an empty state. */
export function salvageSnapshot(file: File | undefined, path: string): SalvagedSnapshot {
  const state = file && loadWhole(file, path);
  return state ? { state, whole: true, head: undefined, incomplete: new Set(), glimpsed: new Set() } : loadParts(file);
}
