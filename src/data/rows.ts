// Most entries of most replicas are never read. Such an entry is a row in a few flat arrays, with no object for the
// garbage collector to move, and becomes a node only when it is asked for.

import type { Span } from "./bytes.js";
import { Node } from "./node.js";

/** Rows come in pages, so that growing never copies them. */
const PAGE_BITS = 9;
const PAGE_ROWS = 1 << PAGE_BITS;
const IN_PAGE = PAGE_ROWS - 1;

/** A row's whole numbers. */
const START = 0;
const SIZE = 1;
/** Its numbers that may pass 32 bits. */
const RANK = 0;
const VERSION = 1;

class Page {
  readonly keys = new Array<string | undefined>(PAGE_ROWS).fill(undefined);
  /** The entry's node, or just the buffer with its bytes. */
  readonly holders = new Array<Node | Buffer | undefined>(PAGE_ROWS).fill(undefined);
  readonly ints = new Int32Array(2 * PAGE_ROWS);
  readonly floats = new Float64Array(2 * PAGE_ROWS);
  /** How many of its rows have a key. */
  used = 0;
}

/** Rows are only appended. A removed one stays, without a key, until `closeGaps`. */
export class Rows {
  count = 0;
  private readonly pages = [new Page()];

  append(key: string, rank: number): number {
    const row = this.count++;
    const page = (this.pages[row >> PAGE_BITS] ??= new Page());
    page.keys[row & IN_PAGE] = key;
    page.used++;
    page.floats[2 * (row & IN_PAGE) + RANK] = rank;
    return row;
  }

  remove(row: number): void {
    const page = this.pageOf(row);
    page.keys[row & IN_PAGE] = page.holders[row & IN_PAGE] = undefined;
    page.used--;
  }

  /** The first row from this one on that has a key, or -1. */
  next(row: number): number {
    for (; row < this.count; row = (row | IN_PAGE) + 1) {
      const { keys, used } = this.pageOf(row);
      if (used === 0) continue;
      for (let at = row & IN_PAGE; at < PAGE_ROWS; at++) if (keys[at] !== undefined) return (row & ~IN_PAGE) | at;
    }
    return -1;
  }

  key(row: number): string | undefined {
    return this.pageOf(row).keys[row & IN_PAGE];
  }

  rank(row: number): number {
    return this.pageOf(row).floats[2 * (row & IN_PAGE) + RANK]!;
  }

  /** To read: for an entry that is only bytes, the node is made for the occasion. */
  node(row: number): Node {
    const { holders, ints, floats } = this.pageOf(row);
    const holder = holders[row & IN_PAGE]!;
    const at = 2 * (row & IN_PAGE);
    return holder instanceof Node
      ? holder
      : new Node(holder, ints[at + START]!, ints[at + SIZE]!, floats[at + VERSION]!);
  }

  setNode(row: number, node: Node): Node {
    return (this.pageOf(row).holders[row & IN_PAGE] = node);
  }

  setBytes(row: number, { buffer, start, end }: Span, version: number): void {
    const { holders, ints, floats } = this.pageOf(row);
    const at = 2 * (row & IN_PAGE);
    holders[row & IN_PAGE] = buffer;
    ints[at + START] = start;
    ints[at + SIZE] = end - start;
    floats[at + VERSION] = version;
  }

  /** Tells a row that the bytes of its one leaf now lie elsewhere. */
  moveBytes(row: number, leaf: Node): void {
    if (this.pageOf(row).holders[row & IN_PAGE] !== leaf) this.setBytes(row, leaf.span, leaf.version);
  }

  /** Moves the rows up over the removed ones, and notes in `renumbered` where each went. */
  closeGaps(renumbered?: Int32Array): void {
    let row = 0;
    for (let old = this.next(0); old >= 0; old = this.next(old + 1), row++) {
      if (row < old) this.move(old, row);
      if (renumbered) renumbered[old] = row;
    }
    this.count = row;
    this.pages.length = Math.max(1, Math.ceil(row / PAGE_ROWS));
  }

  private move(old: number, row: number): void {
    const source = this.pageOf(old);
    const target = this.pageOf(row);
    const from = old & IN_PAGE;
    const to = row & IN_PAGE;
    target.keys[to] = source.keys[from];
    target.holders[to] = source.holders[from];
    for (let i = 0; i < 2; i++) {
      target.ints[2 * to + i] = source.ints[2 * from + i]!;
      target.floats[2 * to + i] = source.floats[2 * from + i]!;
    }
    target.used++;
    this.remove(old);
  }

  private pageOf(row: number): Page {
    return this.pages[row >> PAGE_BITS]!;
  }
}
