import type { Arena } from "./arena.js";
import type { Span } from "./bytes.js";
import { Layout } from "./layout.js";
import { leafOf, type Children, type Node } from "./node.js";

/** How many of the children that were only read keep their nodes, and so what was decoded from them. */
const READ_NODES = 2 ** 16;

/**
 * The children of a wide container that was written into. Those that no write has touched stay in its bytes, where they
 * cost four bytes each rather than a node.
 */
export class PackedChildren implements Children {
  size: number;
  /** In the order of a `Map` that had only these. */
  readonly written = new Map<string, Node>();
  /** The children in the bytes that no longer count, by number: true if deleted, false if replaced where they stand. */
  private gone = new Map<number, boolean>();
  private goneBytes = 0;
  private readonly read = new Map<number, [string, Node]>();

  constructor(
    private span: Span,
    private layout: Layout,
    /** That of the children in the bytes. */
    readonly version: number,
  ) {
    this.size = layout.count;
  }

  /** Whether they are too many for each to keep a node once read. */
  get isVast(): boolean {
    return this.layout.count > READ_NODES;
  }

  get(key: string): Node | undefined {
    const written = this.written.get(key);
    if (written !== undefined) return written;
    const child = this.layout.find(this.span, key);
    if (child < 0 || this.gone.has(child)) return undefined;
    if (this.read.size > READ_NODES) this.read.clear();
    return this.pairAt(child, true)[1];
  }

  set(key: string, node: Node): void {
    if (!this.written.has(key)) {
      const child = this.layout.find(this.span, key);
      if (child < 0 || this.gone.has(child)) this.size++;
      else this.drop(child, false);
    }
    this.written.set(key, node);
  }

  delete(key: string): void {
    const child = this.layout.find(this.span, key);
    const isInBytes = child >= 0 && this.gone.get(child) !== true;
    if (isInBytes) this.drop(child, true);
    if (this.written.delete(key) || isInBytes) this.size--;
  }

  *[Symbol.iterator](): Iterator<[string, Node]> {
    for (let child = 0; child < this.layout.count; child++) {
      const isDeleted = this.gone.get(child);
      if (isDeleted === undefined) yield this.pairAt(child, !this.isVast);
      if (isDeleted !== false) continue;
      const key = this.layout.keyAt(this.span, child);
      yield [key, this.written.get(key)!];
    }
    for (const pair of this.written) if (this.gone.get(this.layout.find(this.span, pair[0])) !== false) yield pair;
  }

  *held(): Iterable<[string, Node]> {
    yield* this.written;
    yield* this.read.values();
  }

  /** The bytes without what was deleted or replaced. With `holes` deleted and `written` set, they give these children. */
  pack(): { span: Span; holes: number[] } {
    return this.layout.without(this.span, this.gone);
  }

  /** Moves the bytes, for a repack, and sheds the dead ones if they are the most. */
  moveTo(arena: Arena): void {
    this.read.clear();
    if (2 * this.goneBytes <= this.span.end - this.span.start) return void (this.span = arena.adopt(this.span));
    const replaced = [...this.gone].filter(([, isDeleted]) => !isDeleted);
    const keys = replaced.map(([child]) => this.layout.keyAt(this.span, child));
    const { span, holes } = this.pack();
    this.span = arena.adopt(span);
    this.layout = Layout.of(this.span)!;
    this.gone = new Map(holes.map((child) => [child, true]));
    for (const key of keys) this.gone.set(this.layout.find(this.span, key), false);
    this.goneBytes = 0;
  }

  private drop(child: number, isDeleted: boolean): void {
    if (!this.gone.has(child)) this.goneBytes += this.layout.bytesAt(child);
    this.gone.set(child, isDeleted);
    this.read.delete(child);
  }

  private pairAt(child: number, keep: boolean): [string, Node] {
    let pair = this.read.get(child);
    if (pair !== undefined) return pair;
    pair = [this.layout.keyAt(this.span, child), leafOf(this.layout.valueAt(this.span, child), this.version)];
    if (keep) this.read.set(child, pair);
    return pair;
  }
}
