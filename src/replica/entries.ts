import { Arena } from "../data/arena.js";
import type { Span } from "../data/bytes.js";
import type { Editor } from "../data/edit.js";
import { DeadlineHeap } from "../data/heap.js";
import { walk, weight, type Expiry, type Node } from "../data/node.js";
import { PackedChildren } from "../data/packed-children.js";
import { Roots } from "../data/roots.js";
import { TagIndex } from "../data/tags.js";

/** What visiting an entry costs a repack, in bytes' worth. */
const VISIT_BYTES = 64;

/** The committed entries, changed in place, with the totals and the index of deadlines that follow from them. */
export class Entries implements Editor {
  roots = new Roots();
  deadlines = new DeadlineHeap<Expiry>();
  private tagIndex = new TagIndex();
  arena = new Arena();
  /** Snapshots being read off. Each hears of an entry before it changes, and then of each node in it that does. */
  readonly captures = new Set<{ preserve(row: number): void; preserveNode(node: Node): void }>();
  bytes = 0;
  /** The serial number of the last change. */
  version = 0;
  reencodes = false;
  /** The rank that a repack under way has reached. */
  private repacked: number | undefined = undefined;

  private nestedTtls = 0;
  /** The last answer of `expired`, kept up as TTLs come and go. It holds from `at` until the next deadline. */
  private due = { at: 0, until: 0, count: 0 };

  /** How many entries have expired by `at` and are still here, and until when that holds. */
  expired(at: number): { readonly count: number; readonly until: number } {
    if (this.due.at <= at && at < this.due.until) return this.due;
    const isOfEntry = this.nestedTtls > 0 ? ({ path }: Expiry) => path.length === 1 : undefined;
    this.due = { at, ...this.deadlines.countDue(at, isOfEntry) };
    return this.due;
  }

  /** Removes every entry at once, and returns them. Snapshots being read off go on with those, which change no more. */
  empty(): Roots {
    const { roots } = this;
    this.version += roots.size;
    this.roots = roots.successor();
    this.deadlines = new DeadlineHeap();
    this.tagIndex = new TagIndex();
    this.arena = new Arena();
    this.captures.clear();
    this.bytes = this.nestedTtls = this.due.until = 0;
    this.repacked = undefined;
    return roots;
  }

  /** Replaces an entry by what `change` makes of it. */
  change(key: string, root: Node | undefined, change: (root: Node | undefined) => Node | undefined): void {
    const before = weight(key, root);
    if (root !== undefined && this.captures.size > 0) this.preserve(this.roots.find(key));
    this.version++;
    const tags = root?.tags;
    const indexed = tags?.size ?? 0;
    const after = change(root);
    if (tags && after?.tags !== tags) for (const tag of tags.added) this.tagIndex.remove(tag, key);
    if (after?.tags) this.indexTags(key, after.tags.added.slice(after.tags === tags ? indexed : 0));
    this.bytes += weight(key, after) - before;
    if (after === undefined) this.roots.delete(key);
    else if (after !== root) this.roots.set(key, after);
  }

  indexTags(key: string, tags: readonly string[]): void {
    for (const tag of tags) this.tagIndex.add(tag, key);
  }

  /** The keys of the entries that have one of these tags, in order. */
  tagged(tags: Iterable<string>): string[] {
    const keys: string[] = [];
    for (const tag of tags) for (const key of this.tagIndex.keysOf(tag)) keys.push(key);
    return this.roots.inOrder(keys);
  }

  /** The short way to make an entry these bytes. It declines where the old one has tags or TTLs, or may have. */
  overwrite(key: string, bytes: Span): boolean {
    const row = this.roots.find(key);
    if (row >= 0) {
      const old = this.roots.nodeAt(row);
      if (old.expiry !== undefined || old.branch !== undefined || old.tags !== undefined) return false;
      if (this.captures.size > 0) this.preserve(row);
      this.bytes -= weight(key, old);
    }
    this.bytes += key.length + bytes.end - bytes.start;
    this.roots.setBytes(row, key, bytes, ++this.version);
    return true;
  }

  /** Makes an entry that is a leaf another number. It keeps its node, and so its TTL, and is never decoded. */
  count(key: string, leaf: Node, value: number, changes = 1): Span {
    if (this.captures.size > 0) this.preserve(this.roots.find(key));
    const bytes = this.arena.number(value);
    this.bytes += bytes.end - bytes.start - leaf.size;
    leaf.rewrite(bytes, value, (this.version += changes));
    return bytes;
  }

  /** Moves about `budgetBytes` of values together, if the arena calls for it. Returns whether none are left to move. */
  repack(budgetBytes: number): boolean {
    const { roots, arena } = this;
    if (this.repacked === undefined && !arena.startRepack(this.bytes)) return true;
    for (this.repacked ??= 0; budgetBytes > 0;) {
      const row = roots.rowAfter(this.repacked);
      if (row < 0) {
        this.repacked = undefined;
        return true;
      }
      const root = roots.nodeAt(row);
      walk(root, (node) => {
        if (!node.branch) ({ buffer: node.buffer, start: node.start } = arena.adopt(node.span));
        else if (node.branch.children instanceof PackedChildren) node.branch.children.moveTo(arena);
      });
      roots.moveBytes(row, root);
      this.repacked = roots.rankAt(row);
      budgetBytes -= root.size + VISIT_BYTES;
    }
    return false;
  }

  own(node: Node): Node {
    if (this.captures.size > 0) for (const capture of this.captures) capture.preserveNode(node);
    return node;
  }

  keep(bytes: Span): Span {
    return this.arena.copy(bytes);
  }

  track(expiry: Expiry): void {
    const { due } = this;
    this.deadlines.add(expiry);
    if (expiry.path.length > 1) this.nestedTtls++;
    if (expiry.deadline > due.at) due.until = Math.min(due.until, expiry.deadline);
    else if (expiry.path.length === 1) due.count++;
  }

  untrack(expiry: Expiry): void {
    if (expiry.slot < 0) return;
    if (expiry.path.length > 1) this.nestedTtls--;
    else if (expiry.deadline <= this.due.at) this.due.count--;
    this.deadlines.remove(expiry);
  }

  private preserve(row: number): void {
    for (const capture of this.captures) capture.preserve(row);
  }
}
