// A snapshot is a state cut into chunks, the same for a file, a joiner and Redis: a head with the bookkeeping, tables
// of nodes (parents first), and an empty chunk to end it. Values stay bytes throughout. A table that starts in the
// middle of an entry has one more field, with the branches it lies in, so that a repair can place it after a lost one.

import {
  arrayFromWire,
  copyBytes,
  EMPTY_SPAN,
  NO_BYTES,
  numberFromWire,
  packTable,
  spanOf,
  textFromWire,
  textToWire,
  toBuffer,
  unpackTable,
} from "../data/bytes.js";
import { decodeValue } from "../data/decode.js";
import { encodeValue } from "../data/encode.js";
import { DeadlineHeap, type Due } from "../data/heap.js";
import { Layout } from "../data/layout.js";
import { leafOf, Node, weight } from "../data/node.js";
import { PackedChildren } from "../data/packed-children.js";
import { MAX_DEPTH, type Segments } from "../data/path.js";
import type { Roots } from "../data/roots.js";
import { Tags } from "../data/tags.js";
import type { Claim } from "./claims.js";
import { NEVER_RENEWED, type RosterEntry } from "./roster.js";
import { State, type Mark } from "./state.js";

export interface Head extends Mark {
  time: number;
  version: number;
  entries: number;
  manager: string;
  members: RosterEntry[];
  lastToken: number;
  claims: Claim[];
  adopted: State["adopted"];
}

/** A node that is more than a leaf and nothing else: its bytes (`BRANCH` if it has none), its children, its TTL, its tags. */
export type Shape = [
  bytes: number,
  length: number,
  children: number,
  ttl?: [deadline: number, order: number, stale: number] | null,
  tags?: (string | Buffer)[] | null,
  /** For a branch that has bytes: the version of the children in them, and the holes among those. */
  packed?: [version: number, ...holes: number[]],
];
export const BRANCH = -1;

/** A branch, and how many of its children are yet to start. */
export type OpenBranch = [key: string | Buffer, shape: Shape, unstarted: number];

/** A node as it was at some moment. */
interface Row {
  readonly key: string;
  readonly version: number;
  readonly shape: number | Shape;
  readonly buffer: Buffer;
  readonly start: number;
  readonly end: number;
  /** Its children then. What they were is in the rows that a capture has kept, if they have changed since. */
  readonly children?: { readonly keys: string[]; readonly nodes: Node[] };
}

function rowOf(key: string, node: Node): Row {
  const { branch, expiry, tags, version, buffer, start, size } = node;
  if (!branch && !expiry && !tags) return { key, version, shape: size, buffer, start, end: start + size };
  const packed = branch?.children instanceof PackedChildren ? branch.children : undefined;
  const children = packed?.written ?? (branch?.children as Map<string, Node> | undefined);
  const { span, holes } = packed?.pack() ?? { span: branch ? EMPTY_SPAN : node.span, holes: [] };
  const shape: Shape = [
    branch && !packed ? BRANCH : span.end - span.start,
    branch?.length ?? 0,
    children?.size ?? 0,
    expiry ? [expiry.deadline, expiry.order, expiry.staleForMs] : null,
    tags?.added.map(textToWire) ?? null,
    packed && [packed.version, ...holes],
  ];
  while (shape.at(-1) == null) shape.pop();
  const row = { key, version, shape, buffer: span.buffer, start: span.start, end: span.end };
  return children?.size ? { ...row, children: { keys: [...children.keys()], nodes: [...children.values()] } } : row;
}

/** What a table that starts inside a branch says of it. */
export function openBranch(key: string | Buffer, shape: Shape): OpenBranch {
  return [key, [BRANCH, ...shape.slice(1, 4)] as Shape, shape[2]];
}

const CHUNK_BYTES = 128 * 1024;
const CHUNK_ROWS = 2048;
/** A branch with more children is costly to copy twice. */
const MANY_CHILDREN = 1024;

/** The state at one position, read off a chunk at a time while later records are being applied. */
export class Capture implements Mark {
  readonly origin: string;
  readonly position: number;
  readonly term: number;
  /** The serial number of the last change to the entries. */
  readonly version: number;
  readonly entries: number;
  private head: Buffer | undefined;
  private readonly roots: Roots;
  /** Entries ranked later were added since. */
  private readonly lastRank: number;
  /** The rank of the last entry taken. */
  private rank = 0;
  /** The entries that changed or went before their turn, as they were, lowest rank first. */
  private readonly preserved = new DeadlineHeap<Due & { row: Row }>();
  private readonly preservedRanks = new Set<number>();
  /** The same for the nodes inside entries. One that is no longer needed has no row. */
  private readonly preservedNodes = new Map<Node, Row | undefined>();
  /** The root of the entry that is changing, if any of that entry is still to be taken. */
  private changing: Node | undefined;
  /** The children of each of `open`. */
  private readonly openChildren: NonNullable<Row["children"]>[] = [];
  /** The branches that the next row lies in, outermost first. */
  private readonly open: OpenBranch[] = [];
  private ended = false;

  constructor(private readonly state: State) {
    const { origin, position, term, time, adopted, entries, roster, claims } = state;
    this.origin = origin;
    this.position = position;
    this.term = term;
    this.version = entries.version;
    this.entries = entries.roots.size;
    this.roots = entries.roots;
    this.lastRank = entries.roots.lastRank;
    const head: Head = {
      origin,
      position,
      term,
      time,
      version: entries.version,
      entries: entries.roots.size,
      manager: roster.manager,
      members: [...roster.members.values()],
      lastToken: claims.lastToken,
      claims: claims.all(),
      adopted,
    };
    this.head = toBuffer(encodeValue(head));
    entries.captures.add(this);
  }

  preserve(row: number): void {
    const { roots } = this;
    const rank = roots.rankAt(row);
    const isUnread = rank > this.rank && rank <= this.lastRank;
    this.changing = isUnread || (rank === this.rank && this.open.length > 0) ? roots.nodeAt(row) : undefined;
    if (!isUnread || this.preservedRanks.has(rank)) return;
    this.preservedRanks.add(rank);
    this.preserved.add({ deadline: rank, order: 0, slot: -1, row: rowOf(roots.keyAt(row), this.changing!) });
  }

  preserveNode(node: Node): void {
    if (this.changing === undefined || node === this.changing || node.version > this.version) return;
    if (!this.preservedNodes.has(node)) this.preservedNodes.set(node, rowOf("", node));
  }

  /** The next chunk, or nothing after the last. */
  next(): Buffer | undefined {
    const { head } = this;
    this.head = undefined;
    if (head || this.ended) return head;
    const within = this.open.map((branch): OpenBranch => [...branch]);
    const rows = this.takeRows();
    if (rows.length > 0) return encodeRows(rows, within);
    this.release();
    return NO_BYTES;
  }

  /** Call when giving up before the end. */
  release(): void {
    this.ended = true;
    this.state.entries.captures.delete(this);
  }

  private takeRows(): Row[] {
    const taken: Row[] = [];
    for (let bytes = 0; bytes < CHUNK_BYTES && taken.length < CHUNK_ROWS;) {
      const row = this.open.length > 0 ? this.nextChild() : this.nextEntry();
      if (row === undefined) break;
      taken.push(row);
      bytes += row.key.length + row.end - row.start;
      if (Array.isArray(row.shape)) for (const tag of row.shape[4] ?? []) bytes += tag.length;
      this.follow(row);
    }
    return taken;
  }

  private follow({ key, shape, children }: Row): void {
    const { open, openChildren } = this;
    if (children) {
      open.push(openBranch(textToWire(key), shape as Shape));
      openChildren.push(children);
    }
    while (open.length > 0 && open.at(-1)![2] === 0) openChildren.length = --open.length;
  }

  private nextChild(): Row {
    const { keys, nodes } = this.openChildren.at(-1)!;
    const at = keys.length - this.open.at(-1)![2]--;
    const [key, node] = [keys[at]!, nodes[at]!];
    const preserved = this.preservedNodes.size > 0 ? this.preservedNodes.get(node) : undefined;
    const row = preserved ? { ...preserved, key } : rowOf(key, node);
    if (preserved || (row.children?.keys.length ?? 0) > MANY_CHILDREN) this.preservedNodes.set(node, undefined);
    return row;
  }

  private nextEntry(): Row | undefined {
    const { roots } = this;
    const row = roots.rowAfter(this.rank);
    const liveRank = row < 0 || roots.rankAt(row) > this.lastRank ? Infinity : roots.rankAt(row);
    const preserved = this.preserved.first;
    if (preserved !== undefined && preserved.deadline <= liveRank) {
      this.preserved.remove(preserved);
      this.preservedRanks.delete((this.rank = preserved.deadline));
      return preserved.row;
    }
    if (liveRank === Infinity) return undefined;
    this.rank = liveRank;
    return rowOf(roots.keyAt(row), roots.nodeAt(row));
  }
}

function encodeRows(rows: Row[], within: OpenBranch[]): Buffer {
  const fields: unknown[] = [];
  let valueBytes = 0;
  for (const row of rows) {
    fields.push(textToWire(row.key), row.version, row.shape);
    valueBytes += row.end - row.start;
  }
  if (within.length > 0) fields.push(within);
  const { table, valuesAt } = packTable(fields, valueBytes);
  // Values that arrived together still lie side by side, and go in one copy.
  for (let i = 0, at = valuesAt; i < rows.length;) {
    const { buffer, start } = rows[i]!;
    let end = start;
    while (i < rows.length && rows[i]!.buffer === buffer && rows[i]!.start === end) end = rows[i++]!.end;
    copyBytes(buffer, start, end, table, at);
    at += end - start;
  }
  return table;
}

export function decodeHead(chunk: Buffer): Head {
  const head = decodeValue(spanOf(chunk)) as Head;
  textFromWire(head.origin);
  [head.position, head.term, head.time, head.version, head.entries, head.lastToken].forEach(numberFromWire);
  [head.members, head.claims, head.adopted].forEach(arrayFromWire);
  return head;
}

/** The state of a store just created. */
export function emptyState(origin: string): State {
  return Object.assign(new State(), { origin });
}

function unpackBranch(node: Node, length: number, [version, ...holes]: number[]): void {
  const layout = Layout.of(node.span);
  if (layout === undefined) throw new Error("a malformed container");
  const { children } = node.toBranch(length, new PackedChildren(node.span, layout, numberFromWire(version)));
  node.size = layout.size;
  for (const key of holes.map(String)) {
    node.size -= weight(key, children.get(key));
    children.delete(key);
  }
}

/** A head is believed only this far before its entries have come. */
const MAX_RESERVED_ENTRIES = 2 ** 20;

/** Builds a state from chunks. */
export class SnapshotLoader {
  private readonly state = new State();
  private head: Head | undefined;
  private entries = 0;
  /** The branches that still lack children, outermost first. */
  private readonly parents: { key: string; node: Node; missing: number }[] = [];

  /** Returns the state once it is whole. Throws on a chunk that makes no sense. The chunk must not be reused. */
  add(chunk: Buffer): State | undefined {
    if (this.head === undefined) this.begin((this.head = decodeHead(chunk)));
    else if (chunk.length > 0) this.addRows(chunk);
    else if (this.isWhole(this.head)) return this.state;
    else throw new Error("entries are missing or repeated");
    return undefined;
  }

  private isWhole(head: Head): boolean {
    const { roots } = this.state.entries;
    return this.parents.length === 0 && roots.size === head.entries && this.entries === head.entries;
  }

  private begin({ origin, position, term, time, adopted, ...head }: Head): void {
    const { entries, roster, claims } = Object.assign(this.state, { origin, position, term, time, adopted });
    entries.version = head.version;
    entries.roots.reserve(Math.min(head.entries, MAX_RESERVED_ENTRIES));
    for (const member of head.members) {
      // Format 1 knew no renewals.
      roster.members.set(member.id, { ...member, renewedAt: member.renewedAt ?? NEVER_RENEWED });
    }
    roster.changed();
    roster.manager = head.manager;
    claims.lastToken = head.lastToken;
    for (const claim of head.claims) claims.insert(claim);
  }

  private addRows(chunk: Buffer): void {
    const { fields, values } = unpackTable(chunk);
    const { entries } = this.state;
    const { buffer, start, end } = entries.arena.adopt(values);
    let at = start;
    for (let i = 0; i + 2 < fields.length; i += 3) {
      const key = textFromWire(fields[i]);
      const version = numberFromWire(fields[i + 1]);
      const shape = fields[i + 2];
      const bytes = numberFromWire(Array.isArray(shape) ? shape[0] : shape);
      if (bytes !== BRANCH && bytes >>> 0 !== bytes) throw new Error("a malformed length");
      if (shape === bytes && bytes !== BRANCH && this.parents.length === 0) {
        entries.roots.setBytes(entries.roots.find(key), key, { buffer, start: at, end: at + bytes }, version);
        this.counted(key.length + bytes);
      } else {
        const node = bytes === BRANCH ? leafOf(EMPTY_SPAN, version) : new Node(buffer, at, bytes, version);
        if (Array.isArray(shape)) this.addShaped(key, node, shape as Shape);
        else this.attach(key, node);
      }
      at += Math.max(bytes, 0);
    }
    if (at !== end) throw new Error("the values do not match their lengths");
  }

  private addShaped(key: string, node: Node, [bytes, length, children, ttl, tags, packed]: Shape): void {
    if (tags && this.parents.length === 0) {
      node.tags = new Tags().add(arrayFromWire(tags).map(textFromWire));
      this.state.entries.indexTags(key, node.tags.added);
    }
    if (ttl) {
      const path = [...this.parents.map((parent) => parent.key), key] as unknown as Segments;
      const [deadline, order, staleForMs] = ttl.map(numberFromWire) as typeof ttl;
      this.state.entries.track((node.expiry = { deadline, order, slot: -1, path, staleForMs }));
    }
    if (bytes === BRANCH) node.toBranch(numberFromWire(length));
    else if (packed) unpackBranch(node, numberFromWire(length), arrayFromWire(packed).map(numberFromWire));
    if (!node.branch || numberFromWire(children) === 0) return this.attach(key, node);
    if (this.parents.push({ key, node, missing: children }) > MAX_DEPTH) throw new Error("nested too deep");
  }

  private counted(bytes: number): void {
    this.entries++;
    this.state.entries.bytes += bytes;
  }

  private attach(key: string, node: Node): void {
    const parent = this.parents.at(-1);
    if (parent === undefined) {
      this.state.entries.roots.set(key, node);
      return this.counted(weight(key, node));
    }
    const { children } = parent.node.branch!;
    parent.node.size += weight(key, node) - weight(key, children.get(key));
    children.set(key, node);
    if (--parent.missing > 0) return;
    this.parents.pop();
    this.attach(parent.key, parent.node);
  }
}
