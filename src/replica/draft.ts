// An entry as a handle's pending writes leave it: they are replayed on a copy-on-write fork of the committed tree.

import { spanOf, toBuffer } from "../data/bytes.js";
import { expiredOnPath, remove, type Editor } from "../data/edit.js";
import { Branch, Node, type Children } from "../data/node.js";
import { findOwn } from "../data/read.js";
import { Tags } from "../data/tags.js";
import { applyExpire, applyWrite, replacesEntry } from "./effects.js";
import { Kind, type Operation } from "./operation.js";
import { lapses } from "./seen-ttls.js";

/** A committed branch's children with a draft's changes over them, in the order that committing will give. */
class ForkedChildren implements Children {
  private readonly changed = new Map<string, Node>();
  private readonly deleted = new Set<string>();

  constructor(private readonly base: Children) {}

  get size(): number {
    return [...this].length;
  }

  get(key: string): Node | undefined {
    return this.changed.get(key) ?? (this.deleted.has(key) ? undefined : this.base.get(key));
  }

  set(key: string, node: Node): void {
    this.changed.set(key, node);
  }

  delete(key: string): void {
    this.changed.delete(key);
    this.deleted.add(key);
  }

  *[Symbol.iterator](): Iterator<[string, Node]> {
    for (const [key, node] of this.base) if (!this.deleted.has(key)) yield [key, this.changed.get(key) ?? node];
    for (const pair of this.changed) if (this.deleted.has(pair[0]) || !this.base.get(pair[0])) yield pair;
  }

  *held(): Iterable<[string, Node]> {
    for (const pair of this.base.held?.() ?? this.base) {
      if (!this.deleted.has(pair[0]) && !this.changed.has(pair[0])) yield pair;
    }
    yield* this.changed;
  }
}

/** The version of the nodes that drafts own. */
const DRAFT = -1;

const drafting: Editor = {
  version: DRAFT,
  own(node) {
    if (node.version === DRAFT) return node;
    const fork = new Node(node.buffer, node.start, node.size, DRAFT);
    fork.value = node.value;
    fork.expiry = node.expiry;
    if (node.tags) fork.tags = new Tags(node.tags);
    fork.branch = node.branch && new Branch(new ForkedChildren(node.branch.children), node.branch.length);
    return fork;
  },
  keep: (bytes) => spanOf(toBuffer(bytes)),
  track() {},
  untrack() {},
};

export function replay(root: Node | undefined, op: Operation): Node | undefined {
  if (replacesEntry(op)) return op.kind === Kind.Set ? applyWrite(undefined, op, op.value, 0, drafting) : undefined;
  const time = op.argument;
  const expired = expiredOnPath(root, op.path, time);
  if (expired) root = remove(root!, expired.path, drafting);
  if (op.kind === Kind.Set) {
    // Whenever a read finds one of these ended, the log will too.
    const late = op.seen ? lapses(root, op, time, Infinity) : [];
    return late.reduce(replay, applyWrite(root, op, op.value, time, drafting));
  }
  if (op.kind === Kind.Expire) return applyExpire(root, op, time, drafting);
  return findOwn(root, op.path, () => time) ? remove(root!, op.path, drafting) : root;
}

export interface Step {
  readonly op: Operation;
  readonly counter: number;
  /** The number of the last wipe before it. */
  readonly wipe: number;
}

export class Draft {
  steps: Step[] = [];
  /** How many steps `root` reflects; 0 when it has to be made again. */
  replayed = 0;
  /** The number of the last wipe that `root` reflects. */
  wipe = 0;
  root: Node | undefined = undefined;
  /** Those that its steps have named. */
  tags: Set<string> | undefined = undefined;

  /** `order` grows with each new draft. */
  constructor(readonly order: number) {}
}
