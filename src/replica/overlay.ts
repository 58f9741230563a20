// What this handle reads: the committed entries with its own unacknowledged writes laid over them.
//
// An entry with pending writes has a draft, which is made again when the committed entry changes. Writes are only sorted
// into drafts when something is read, so a burst of writes alone pays nothing here.

import { isLive, weight, type Node } from "../data/node.js";
import type { Segments } from "../data/path.js";
import { PrefixIndex } from "../data/prefixes.js";
import type { Now } from "../data/read.js";
import { TagIndex } from "../data/tags.js";
import { Draft, replay, type Step } from "./draft.js";
import { replacesEntry } from "./effects.js";
import type { Entries } from "./entries.js";
import { KEEP_TTL, Kind, type BatchBuilder, type Lifetime, type Operation, type SeenTtl } from "./operation.js";
import { isWrite, type Outbox, type PendingBatch } from "./outbox.js";
import { PendingDepths, ttlsKept } from "./seen-ttls.js";
import { isWipe, Wipes } from "./wipes.js";

/** A draft with more steps than this is not made again just to be measured. */
const COSTLY_STEPS = 256;

/** A draft of one step that replaces its entry, as only the place of that step in its batch: a fifth of the memory. */
interface FoldedDraft {
  readonly order: number;
  readonly counter: number;
  readonly index: number;
  readonly valueAt: number;
  readonly wipe: number;
}

/** Past this many drafts, memory matters more than the speed of reading one again. */
const UNFOLDED_DRAFTS = 1024;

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
  private readonly drafts = new Map<string, Draft | FoldedDraft>();
  private lastDraft = 0;
  /** These two find the drafts. The first is made when a prefix is asked for, and goes with the last draft. */
  private draftPrefixes: PrefixIndex | undefined;
  private draftTags = new TagIndex();
  private wipes = new Wipes();
  private readonly depths = new PendingDepths();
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
    return this.resolve(key, true);
  }

  /** The same for a caller that reads no value, and so need not leave a node behind for the next read. */
  peek(key: string): Node | undefined {
    return this.outbox.writes > 0 && this.hasPending(key) ? this.resolve(key) : this.committed(key);
  }

  hasPending(key: string): boolean {
    this.catchUp();
    return this.drafts.has(key) || (!this.wipes.isEmpty && this.wipes.hits(key, this.committed(key)));
  }

  /** Whether reading the entry would replay many writes again. */
  isCostly(key: string): boolean {
    if (this.outbox.writes <= COSTLY_STEPS) return false;
    this.catchUp();
    const draft = this.drafts.get(key);
    return draft instanceof Draft && draft.replayed === 0 && draft.steps.length > COSTLY_STEPS;
  }

  /** Oldest first. */
  draftedKeys(): string[] {
    this.catchUp();
    return [...this.drafts.keys()];
  }

  /** The TTLs that a `Set` at `time` leaves in force. */
  ttlsKept(path: Segments, life: Lifetime, time: number): SeenTtl[] | undefined {
    const root = this.entries.deadlines.first && this.committed(path[0]);
    const kept = ttlsKept(root, path, life, time);
    const isTimed = kept !== undefined || (root !== undefined && (life.flags & KEEP_TTL) !== 0);
    if (this.outbox.writes === 0 || !this.depths.mayChange(path, life, isTimed)) return kept;
    return ttlsKept(this.peek(path[0]), path, life, time);
  }

  isInvalidating(tags: readonly string[]): boolean {
    this.catchUp();
    return tags.some((tag) => this.wipes.names(tag));
  }

  /** Whether an operation is a clear that leaves nothing of what this handle sees. */
  clearsAll({ kind, path: [prefix] }: Operation): boolean {
    if (kind !== Kind.Clear || !this.entries.roots.sharedPrefix.startsWith(prefix)) return false;
    if (prefix === "") return true;
    this.catchUp();
    for (const key of this.drafts.keys()) if (!key.startsWith(prefix)) return false;
    return true;
  }

  /** The keys that a clear or an invalidation may delete, some perhaps twice. */
  reach({ kind, path, tags = [] }: Operation): string[] {
    this.catchUp();
    if (kind === Kind.Clear) return this.entries.roots.under(path[0]).concat(this.draftsUnder(path[0]));
    return this.entries.tagged(tags).concat(tags.flatMap((tag) => [...this.draftTags.keysOf(tag)]));
  }

  /** The live entries under a prefix. */
  *live(prefix: string, now: number): Generator<[string, Node]> {
    this.catchUp();
    const { roots } = this.entries;
    const { isWiped } = this;
    const under = () => roots.under(prefix).map((key) => [key, this.committed(key)] as const);
    for (const [key, node] of isWiped ? [] : prefix === "" ? roots : under()) {
      const root = this.outbox.writes === 0 ? node : this.resolve(key);
      if (isLive(root, now)) yield [key, root];
    }
    for (const key of this.draftsUnder(prefix)) {
      const root = isWiped || !roots.has(key) ? this.resolve(key) : undefined;
      if (isLive(root, now)) yield [key, root];
    }
  }

  size(now: Now): number {
    this.catchUp();
    const at = now();
    if (this.census && this.census.at <= at && at < this.census.until) return this.census.count;
    const census = (this.census = { count: 0, at, until: Infinity });
    if (!this.isWiped) {
      const { count, until } = this.entries.expired(at);
      census.count = this.entries.roots.size - count;
      census.until = until;
    }
    for (const key of this.pendingKeys()) this.recount(this.base(key), this.resolve(key));
    return census.count;
  }

  bytes(): number {
    this.catchUp();
    let bytes = this.isWiped ? 0 : this.entries.bytes;
    for (const key of this.pendingKeys()) bytes += weight(key, this.resolve(key)) - weight(key, this.base(key));
    return bytes;
  }

  /** Queues a write, which reads see from now on. */
  write(op: Operation): void {
    if (this.outbox.writes === 0) this.depths.reset();
    this.depths.note(op);
    this.outbox.add(op);
    if (this.shortcuts.size === 0) return;
    if (!isWipe(op.kind)) this.shortcuts.delete(op.path[0]);
    else if (this.clearsAll(op)) this.shortcuts.clear();
    else for (const key of this.reach(op)) this.shortcuts.delete(key);
  }

  /** A committed entry has changed. */
  changed(key: string): void {
    this.census = undefined;
    if (this.shortcuts.size > 0) this.shortcuts.delete(key);
    const draft = this.drafts.size > 0 ? this.drafts.get(key) : undefined;
    if (draft instanceof Draft) draft.replayed = 0;
  }

  /** Every committed entry has gone. */
  emptied(): void {
    this.census = undefined;
    this.shortcuts.clear();
    for (const draft of this.drafts.values()) if (draft instanceof Draft) draft.replayed = 0;
  }

  /** Drops a committed batch's writes, and returns the keys that they were laid over. */
  acknowledged({ counter }: PendingBatch): readonly string[] {
    this.census = undefined;
    this.wipes.acknowledged(counter);
    const keys = this.touched.get(counter) ?? NO_KEYS;
    this.touched.delete(counter);
    for (const key of keys) {
      const draft = this.drafts.get(key);
      if (!(draft instanceof Draft)) {
        if (draft?.counter === counter) this.dropDraft(key, undefined);
        continue;
      }
      if (draft.steps[0]!.counter !== counter) continue;
      const later = draft.steps.findIndex((step) => step.counter > counter);
      if (later < 0) this.dropDraft(key, draft.tags);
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
    this.draftPrefixes = undefined;
    this.draftTags = new TagIndex();
    this.wipes = new Wipes();
    this.next.counter = 0;
    this.census = undefined;
  }

  /** Whether a pending clear takes every committed entry. */
  private get isWiped(): boolean {
    return this.wipes.hits(this.entries.roots.sharedPrefix, undefined);
  }

  /** The keys whose entries may differ from their `base`. */
  private pendingKeys(): string[] {
    this.catchUp();
    const { entries, wipes } = this;
    if (wipes.isEmpty || this.isWiped) return [...this.drafts.keys()];
    const cleared = [...wipes.prefixes].flatMap((prefix) => entries.roots.under(prefix));
    return [...new Set([...this.drafts.keys(), ...cleared, ...entries.tagged(wipes.tags)])];
  }

  committed(key: string): Node | undefined {
    const row = this.entries.roots.find(key);
    return row < 0 ? undefined : this.entries.roots.nodeAt(row);
  }

  /** What totals start from: the committed entries, or none while all are being cleared. */
  private base(key: string): Node | undefined {
    return this.isWiped ? undefined : this.committed(key);
  }

  /** Oldest first. */
  private draftsUnder(prefix: string): string[] {
    const { drafts } = this;
    if (prefix === "" || drafts.size === 0) return [...drafts.keys()];
    this.draftPrefixes ??= new PrefixIndex(drafts.keys());
    return this.draftPrefixes.under(prefix).sort((a, b) => drafts.get(a)!.order - drafts.get(b)!.order);
  }

  private dropDraft(key: string, tags: Draft["tags"]): void {
    this.drafts.delete(key);
    if (this.drafts.size === 0) this.draftPrefixes = undefined;
    this.draftPrefixes?.delete(key);
    if (tags) for (const tag of tags) this.draftTags.remove(tag, key);
  }

  private draftOf(key: string, staysUnfolded: boolean): Draft | undefined {
    const found = this.drafts.get(key);
    if (found === undefined || found instanceof Draft) return found;
    const { order, counter, index, valueAt, wipe } = found;
    const draft = new Draft(order);
    draft.steps = [{ op: this.batch(counter).read(index, valueAt), counter, wipe }];
    if (staysUnfolded) this.drafts.set(key, draft);
    return draft;
  }

  private batch(counter: number): BatchBuilder {
    return this.outbox.batches[counter - this.outbox.acknowledged - 1]!.builder;
  }

  private resolve(key: string, lasting = false): Node | undefined {
    const draft = this.draftOf(key, lasting);
    if (draft === undefined || draft.replayed === 0) {
      const root = draft || lasting ? this.entries.roots.get(key) : this.committed(key);
      if (draft === undefined) return this.wipes.hits(key, root) ? undefined : root;
      draft.root = root;
      draft.wipe = 0;
    }
    for (; draft.replayed < draft.steps.length; draft.replayed++) {
      const { op, wipe } = draft.steps[draft.replayed]!;
      draft.root = replay(this.wipeUpTo(wipe, key, draft), op);
    }
    return this.wipeUpTo(this.wipes.last, key, draft);
  }

  private wipeUpTo(wipe: number, key: string, draft: Draft): Node | undefined {
    if (this.wipes.hits(key, draft.root, draft.wipe, wipe)) draft.root = undefined;
    draft.wipe = wipe;
    return draft.root;
  }

  private catchUp(): void {
    const { next, outbox } = this;
    if (next.counter <= outbox.acknowledged) this.startBatch(outbox.acknowledged + 1);
    while (next.counter <= outbox.lastCounter) {
      const builder = this.batch(next.counter);
      while (next.index < builder.count) {
        const op = builder.read(next.index++, next.valueAt);
        next.valueAt = op.value.end;
        if (isWipe(op.kind)) this.addWipe(op, next.counter);
        else if (isWrite(op.kind)) this.addStep({ op, counter: next.counter, wipe: this.wipes.last });
      }
      if (next.counter === outbox.lastCounter) break;
      this.startBatch(next.counter + 1);
    }
  }

  private startBatch(counter: number): void {
    this.next.counter = counter;
    this.next.index = this.next.valueAt = 0;
  }

  private addWipe(op: Operation, counter: number): void {
    this.census = undefined;
    this.wipes.add(op, counter);
  }

  private addStep(step: Step): void {
    const { op, counter, wipe } = step;
    const key = op.path[0];
    if (this.census) this.recount(this.resolve(key), undefined);
    const old = this.drafts.get(key);
    if (old === undefined) this.draftPrefixes?.add(key);
    if ((old instanceof Draft ? old.steps.at(-1) : old)?.counter !== counter) {
      const keys = this.touched.get(counter);
      if (keys) keys.push(key);
      else this.touched.set(counter, [key]);
    }
    const order = old?.order ?? ++this.lastDraft;
    if (this.drafts.size >= UNFOLDED_DRAFTS && replacesEntry(op) && !op.tags && !(old instanceof Draft && old.tags)) {
      this.drafts.set(key, { order, counter, index: this.next.index - 1, valueAt: op.value.start, wipe });
    } else {
      const draft = this.draftOf(key, true) ?? new Draft(order);
      if (old === undefined) this.drafts.set(key, draft);
      this.extend(draft, step);
    }
    if (this.census) this.recount(undefined, this.resolve(key));
  }

  private extend(draft: Draft, step: Step): void {
    for (const tag of step.op.tags ?? NO_KEYS) {
      (draft.tags ??= new Set()).add(tag);
      this.draftTags.add(tag, step.op.path[0]);
    }
    if (replacesEntry(step.op) || draft.steps.length === 0) {
      draft.steps = [step];
      draft.replayed = 0;
    } else {
      draft.steps.push(step);
    }
  }

  private recount(before: Node | undefined, after: Node | undefined): void {
    const census = this.census!;
    if (isLive(before, census.at)) census.count--;
    if (!isLive(after, census.at)) return;
    census.count++;
    census.until = Math.min(census.until, after.expiry?.deadline ?? Infinity);
  }
}
