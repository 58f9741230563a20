// What this handle reads: the committed entries with its own unacknowledged writes laid over them.
//
// An entry with pending writes has a draft, made by replaying them on a copy-on-write fork of the committed tree.
// When the committed entry changes, the draft is made again. Writes are only sorted into drafts when something is
// read, so a burst of writes alone pays nothing here.

import { toBuffer, spanOf } from "../data/bytes.js";
import { expiredOnPath, remove, type Editor } from "../data/edit.js";
import { Branch, isLive, Node, weight, type Children } from "../data/node.js";
import { findOwn, type Now } from "../data/read.js";
import type { Entries } from "./entries.js";
import { KEEP_TTL, Kind, type Operation } from "./operation.js";
import { isWrite, type Outbox, type PendingBatch } from "./outbox.js";
import { applyExpire, applyWrite } from "./effects.js";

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
    fork.branch = node.branch && new Branch(new ForkedChildren(node.branch.children), node.branch.length);
    return fork;
  },
  keep: (bytes) => spanOf(toBuffer(bytes)),
  track() {},
  untrack() {},
};

function replacesEntry({ kind, path, flags }: Operation): boolean {
  return path.length === 1 && kind !== Kind.Expire && !(flags & KEEP_TTL);
}

function replay(root: Node | undefined, op: Operation): Node | undefined {
  if (replacesEntry(op)) return op.kind === Kind.Set ? applyWrite(undefined, op, op.value, 0, drafting) : undefined;
  const time = op.argument;
  const expired = expiredOnPath(root, op.path, time);
  if (expired) root = remove(root!, expired.path, drafting);
  if (op.kind === Kind.Set) return applyWrite(root, op, op.value, time, drafting);
  if (op.kind === Kind.Expire) return applyExpire(root, op, time, drafting);
  return findOwn(root, op.path, () => time) ? remove(root!, op.path, drafting) : root;
}

interface Step {
  readonly op: Operation;
  readonly counter: number;
}

class Draft {
  steps: Step[] = [];
  /** How many steps `root` reflects; 0 when it has to be made again. */
  replayed = 0;
  root: Node | undefined = undefined;
}

export const NO_KEYS: readonly string[] = [];

/** All that reading a whole entry again needs, in one place. */
export interface Shortcut {
  readonly value: unknown;
  readonly frozen: unknown;
  /** `undefined` for none, which is quicker to test. */
  readonly deadline: number | undefined;
  /** Its place in the order of use, or -1. */
  readonly use: number;
}

export class Overlay {
  /** For entries read by a plain key, until they change. */
  readonly shortcuts = new Map<string, Shortcut>();
  private readonly drafts = new Map<string, Draft>();
  /** Pending clears. Every step of every draft came after those that cover its key. */
  private clears: Step[] = [];
  /** The keys that each batch gave steps to, by counter. */
  private readonly touched = new Map<number, string[]>();
  /** The next operation to sort in. */
  private readonly next = { counter: 0, index: 0, valueAt: 0 };
  /** The count of live entries, kept up through writes, until a commit or a deadline. */
  private census: { count: number; at: number; until: number } | undefined;

  constructor(
    private entries: Entries,
    private readonly outbox: Outbox,
  ) {}

  /** The entry as this handle sees it, expired or not. */
  root(key: string): Node | undefined {
    if (this.outbox.writes === 0) return this.entries.roots.get(key);
    this.catchUp();
    return this.resolve(key);
  }

  /** The same for a caller that reads no value, and so need not leave a node behind for the next read. */
  peek(key: string): Node | undefined {
    if (this.outbox.writes > 0 && this.hasPending(key)) return this.resolve(key);
    const row = this.entries.roots.find(key);
    return row < 0 ? undefined : this.entries.roots.nodeAt(row);
  }

  hasPending(key: string): boolean {
    this.catchUp();
    return this.drafts.has(key) || this.isCleared(key);
  }

  /** The live entries under a prefix. */
  *live(prefix: string, now: number): Generator<[string, Node]> {
    this.catchUp();
    const { roots } = this.entries;
    for (const [key, committed] of roots) {
      if (!key.startsWith(prefix)) continue;
      const root = this.outbox.writes === 0 ? committed : this.resolve(key);
      if (isLive(root, now)) yield [key, root];
    }
    for (const key of this.drafts.keys()) {
      const root = key.startsWith(prefix) && !roots.has(key) ? this.resolve(key) : undefined;
      if (isLive(root, now)) yield [key, root];
    }
  }

  size(now: Now): number {
    this.catchUp();
    const at = now();
    if (this.census && this.census.at <= at && at < this.census.until) return this.census.count;
    const census = (this.census = { count: this.entries.roots.size, at, until: Infinity });
    census.until = this.entries.deadlines.visitDue(at, ({ path }) => path.length === 1 && census.count--);
    for (const key of this.pendingKeys()) this.recount(this.entries.roots.get(key), this.resolve(key));
    return census.count;
  }

  bytes(): number {
    this.catchUp();
    let { bytes } = this.entries;
    for (const key of this.pendingKeys())
      bytes += weight(key, this.resolve(key)) - weight(key, this.entries.roots.get(key));
    return bytes;
  }

  /** Queues a write, which reads see from now on. */
  write(op: Operation): void {
    this.outbox.add(op);
    if (this.shortcuts.size === 0) return;
    if (op.kind === Kind.Clear) this.shortcuts.clear();
    else this.shortcuts.delete(op.path[0]);
  }

  /** A committed entry has changed. */
  changed(key: string): void {
    this.census = undefined;
    if (this.shortcuts.size > 0) this.shortcuts.delete(key);
    const draft = this.drafts.size > 0 ? this.drafts.get(key) : undefined;
    if (draft) draft.replayed = 0;
  }

  /** Drops a committed batch's writes, and returns the keys that they were laid over. */
  acknowledged({ counter }: PendingBatch): readonly string[] {
    this.census = undefined;
    while (this.clears[0]?.counter === counter) this.clears.shift();
    const keys = this.touched.get(counter) ?? NO_KEYS;
    this.touched.delete(counter);
    for (const key of keys) {
      const draft = this.drafts.get(key);
      if (draft?.steps[0]!.counter !== counter) continue;
      const later = draft.steps.findIndex((step) => step.counter > counter);
      if (later < 0) this.drafts.delete(key);
      else draft.steps.splice(0, later);
      draft.replayed = 0;
    }
    return keys;
  }

  /** Starts over, on other entries or after the pending operations were altered. */
  reset(entries: Entries): void {
    this.entries = entries;
    this.shortcuts.clear();
    this.drafts.clear();
    this.touched.clear();
    this.clears = [];
    this.next.counter = 0;
    this.census = undefined;
  }

  /** The keys whose entries may differ from the committed ones. */
  pendingKeys(): string[] {
    this.catchUp();
    const keys = [...this.drafts.keys()];
    if (this.clears.length === 0) return keys;
    for (const key of this.entries.roots.keys()) if (this.isCleared(key) && !this.drafts.has(key)) keys.push(key);
    return keys;
  }

  private isCleared(key: string): boolean {
    return this.clears.length > 0 && this.clears.some(({ op }) => key.startsWith(op.path[0]));
  }

  private resolve(key: string): Node | undefined {
    const draft = this.drafts.get(key);
    if (draft === undefined || draft.replayed === 0) {
      const base = this.isCleared(key) ? undefined : this.entries.roots.get(key);
      if (draft === undefined) return base;
      draft.root = base;
    }
    while (draft.replayed < draft.steps.length) draft.root = replay(draft.root, draft.steps[draft.replayed++]!.op);
    return draft.root;
  }

  private catchUp(): void {
    const { next, outbox } = this;
    if (next.counter <= outbox.acknowledged) this.startBatch(outbox.acknowledged + 1);
    while (next.counter <= outbox.lastCounter) {
      const { builder } = outbox.batches[next.counter - outbox.acknowledged - 1]!;
      while (next.index < builder.count) {
        const op = builder.read(next.index++, next.valueAt);
        next.valueAt = op.value.end;
        if (op.kind === Kind.Clear) this.addClear({ op, counter: next.counter });
        else if (isWrite(op.kind)) this.addStep({ op, counter: next.counter });
      }
      if (next.counter === outbox.lastCounter) break;
      this.startBatch(next.counter + 1);
    }
  }

  private startBatch(counter: number): void {
    this.next.counter = counter;
    this.next.index = this.next.valueAt = 0;
  }

  private addClear(step: Step): void {
    this.census = undefined;
    this.clears.push(step);
    for (const key of this.drafts.keys()) if (key.startsWith(step.op.path[0])) this.drafts.delete(key);
  }

  private addStep(step: Step): void {
    const key = step.op.path[0];
    if (this.census) this.recount(this.resolve(key), undefined);
    let draft = this.drafts.get(key);
    if (draft === undefined) this.drafts.set(key, (draft = new Draft()));
    if (draft.steps.at(-1)?.counter !== step.counter) {
      const keys = this.touched.get(step.counter);
      if (keys) keys.push(key);
      else this.touched.set(step.counter, [key]);
    }
    if (replacesEntry(step.op)) {
      draft.steps = [step];
      draft.replayed = 0;
    } else {
      draft.steps.push(step);
    }
    if (this.census) this.recount(undefined, this.resolve(key));
  }

  private recount(before: Node | undefined, after: Node | undefined): void {
    const census = this.census!;
    if (isLive(before, census.at)) census.count--;
    if (!isLive(after, census.at)) return;
    census.count++;
    census.until = Math.min(census.until, after.expiry?.deadline ?? Infinity);
  }
}
