import { Arena } from "../data/arena.js";
import type { Span } from "../data/bytes.js";
import type { Editor } from "../data/edit.js";
import { DeadlineHeap } from "../data/heap.js";
import { weight, type Expiry, type Node } from "../data/node.js";

/** The committed entries, changed in place, with the totals and the index of deadlines that follow from them. */
export class Entries implements Editor {
  readonly roots = new Map<string, Node>();
  readonly deadlines = new DeadlineHeap<Expiry>();
  readonly arena = new Arena();
  /** Snapshots being read off. Each hears of an entry before it changes. */
  readonly captures = new Set<{ preserve(key: string, root: Node): void }>();
  bytes = 0;
  /** The serial number of the last change. */
  version = 0;
  lastRank = 0;

  /** Replaces an entry by what `change` makes of it. */
  change(key: string, root: Node | undefined, change: (root: Node | undefined) => Node | undefined): void {
    const before = weight(key, root);
    if (root !== undefined && this.captures.size > 0) for (const capture of this.captures) capture.preserve(key, root);
    this.version++;
    const after = change(root);
    this.bytes += weight(key, after) - before;
    if (after === undefined) this.roots.delete(key);
    else if (after !== root) this.place(key, after, root?.rank);
  }

  /** Takes in an entry from a snapshot. */
  insert(key: string, root: Node): void {
    this.bytes += weight(key, root);
    this.place(key, root);
  }

  private place(key: string, root: Node, rank = ++this.lastRank): void {
    root.rank = rank;
    this.roots.set(key, root);
  }

  repack(budgetBytes: number): void {
    this.arena.repack(this.roots, this.bytes, budgetBytes);
  }

  own(node: Node): Node {
    return node;
  }

  keep(bytes: Span): Span {
    return this.arena.copy(bytes);
  }

  track(expiry: Expiry): void {
    this.deadlines.add(expiry);
  }

  untrack(expiry: Expiry): void {
    this.deadlines.remove(expiry);
  }
}
