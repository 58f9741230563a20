// An entry is a tree of nodes. It starts as one leaf: the value's bytes, decoded on the first read. A write or a TTL
// inside a leaf opens it into a branch with a leaf for each child, so later writes cost their depth, not its size.

import { NO_BYTES, type Span } from "./bytes.js";
import type { Due } from "./heap.js";
import type { Segments } from "./path.js";
import type { Tags } from "./tags.js";

export interface Expiry extends Due {
  readonly path: Segments;
  /** For this long before the deadline, `getOrSet` takes the value as stale. */
  readonly staleForMs: number;
}

/** The part of `Map` that a branch needs. */
export interface Children extends Iterable<[string, Node]> {
  readonly size: number;
  get(key: string): Node | undefined;
  set(key: string, node: Node): unknown;
  delete(key: string): unknown;
  /** Where some children are only bytes: those that have a lasting node, and so may have a TTL or a decoded value. */
  held?(): Iterable<[string, Node]>;
}

/** The `length` of a branch that is not an array. */
export const OBJECT = -1;

export class Branch {
  /** The node's frozen view holds until then: the first deadline inside it. */
  frozenUntil = -Infinity;

  constructor(
    readonly children: Children,
    public length: number,
  ) {}
}

export class Node {
  branch: Branch | undefined = undefined;
  expiry: Expiry | undefined = undefined;
  /** A leaf's decoded value. Callers only ever get copies. */
  value: unknown = undefined;
  /** What `view` returns. Apart from `value`, because copying from a frozen object is slow. */
  frozen: unknown = undefined;
  /** Only the root of a tagged entry has this field at all. */
  declare tags?: Tags;

  constructor(
    public buffer: Buffer,
    public start: number,
    /** A leaf's bytes; for a branch, its children's sizes and keys. */
    public size: number,
    /** The serial number of the last operation that changed anything at or below this node. */
    public version: number,
  ) {}

  get span(): Span {
    return { buffer: this.buffer, start: this.start, end: this.start + this.size };
  }

  /** Gives a leaf other bytes, and the value that they decode to. */
  rewrite({ buffer, start, end }: Span, value: unknown, version: number): void {
    this.buffer = buffer;
    this.start = start;
    this.size = end - start;
    this.version = version;
    this.value = value;
    this.frozen = undefined;
  }

  /** Makes this a branch, with a size that counts no child yet. */
  toBranch(length: number, children: Children = new Map()): Branch {
    this.buffer = NO_BYTES;
    this.start = 0;
    this.size = 1;
    this.value = this.frozen = undefined;
    return (this.branch = new Branch(children, length));
  }
}

export function leafOf({ buffer, start, end }: Span, version: number): Node {
  return new Node(buffer, start, end - start, version);
}

/** What a node adds to its parent's size, or an entry to the store's. */
export function weight(key: string, node: Node | undefined): number {
  return node === undefined ? 0 : key.length + node.size + (node.tags?.bytes ?? 0);
}

export function isLive(node: Node | undefined, now: number): node is Node {
  return node !== undefined && (node.expiry === undefined || node.expiry.deadline > now);
}

/** Visits a node and those below it, parents first. Unless `inOrder`, it passes over those that are only bytes. */
export function walk(node: Node, visit: (node: Node) => void, inOrder = false): void {
  visit(node);
  const children = node.branch?.children;
  if (children === undefined) return;
  for (const [, child] of (!inOrder && children.held?.()) || children) walk(child, visit, inOrder);
}

/** The TTLs at and below a node. */
export function expiriesIn(node: Node, inOrder = false): Expiry[] {
  const found: Expiry[] = [];
  walk(node, ({ expiry }) => expiry && found.push(expiry), inOrder);
  return found;
}
