import { newestFirst } from "../data/newest-first.js";
import { weight } from "../data/node.js";
import type { Now } from "../data/read.js";
import { Recency } from "../data/recency.js";
import type { Entries } from "./entries.js";
import { ANY_VERSION, Kind, operation, type Operation } from "./operation.js";
import type { Overlay } from "./overlay.js";
import { isBounded, type Bounds } from "./roster.js";
import { isWipe } from "./wipes.js";

/** How far back a report to a newcomer looks for writes that it would overtake. */
const LATER_KEYS = 8192;
/** A store of up to this many entries is surveyed at once, and a larger one this many steps at a time. */
const FEW_ENTRIES = { urgently: 25_000, otherwise: 128 };
const SURVEY_STEPS = 64;
/** Most victims that `trim` has on their way to the log. */
const TRIM_VICTIMS = 512;
/** What one `trim` names of a larger backlog. It starts small, because that code is slow until it is compiled. */
const SHARE = { first: 32, last: 256 };

/**
 * Keeps the order of use for the entries as this handle sees them, and names victims. Naming one is a write like
 * any other: it shows here at once, and the log decides whether it was needed.
 */
export class Eviction {
  recency = new Recency();
  /** Present while it does not know every entry yet, and so names no victim. */
  private survey: Iterator<void> | undefined = undefined;
  private surveySize = 0;
  /** Whether the last `trim` left the store over its bounds. */
  private isBehind = false;
  private share = SHARE.first;
  /** Entries that are as last measured, because their many pending writes would have to be replayed. */
  private readonly unmeasured = new Set<string>();
  /** About what this handle has added to those since. */
  private unmeasuredBytes = 0;

  constructor(
    private readonly overlay: Overlay,
    private readonly now: Now,
  ) {}

  get isSurveying(): boolean {
    return this.survey !== undefined;
  }

  /** Whether these bounds have yet to hold, after a start or a tightening. */
  isShortOf(bounds: Bounds): boolean {
    if (this.survey) return isBounded(bounds);
    return this.isBehind && this.isOver(bounds);
  }

  /** Takes note of what an entry has become. Returns false if measuring it is put off. */
  update(key: string, used: boolean): boolean {
    const known = this.overlay.isCostly(key) ? this.recency.find(key) : undefined;
    const use = known ?? this.measure(key);
    if (known !== undefined) this.unmeasured.add(key);
    if (used && use !== undefined) this.recency.touch(use);
    return known === undefined;
  }

  /** Starts a survey of every entry. Those written after `knownVersion` count as just used, others new here as unused. */
  updateAll(entries: Entries, knownVersion = Infinity): void {
    this.survey = this.surveyOf(entries, knownVersion);
    this.surveySize = Math.max(entries.roots.size, this.recency.size);
    this.advance(this.surveySize <= FEW_ENTRIES.otherwise ? Infinity : SURVEY_STEPS);
  }

  /** Ends the survey now, if these bounds wait for it and that does not take long. */
  hurry(bounds: Bounds): void {
    if (this.survey && this.surveySize <= FEW_ENTRIES.urgently && isBounded(bounds)) this.advance(Infinity);
  }

  /** Returns whether the survey is over. */
  advance(steps = SURVEY_STEPS): boolean {
    while (this.survey && steps-- > 0) if (this.survey.next().done) this.survey = undefined;
    return this.survey === undefined;
  }

  /** No entry is left but those that pending writes make. */
  emptied(): void {
    const old = this.recency;
    const keys = this.overlay.draftedKeys();
    this.cleared();
    // After this handle's own clear, all that it knows is drafts, and it knows their order.
    for (const key of old.size <= keys.length ? old.newest(Infinity) : []) this.update(key, true);
    for (const key of keys) if (this.recency.find(key) === undefined) this.update(key, true);
  }

  /** Follows one of this handle's writes with the evictions that it calls for. */
  wrote(op: Operation, bounds: Bounds): void {
    const { kind, path, value } = op;
    if (this.overlay.clearsAll(op)) return this.cleared();
    if (isWipe(kind)) return this.overlay.reach(op).forEach((key) => this.measure(key));
    this.hurry(bounds);
    const { size, bytes } = this.recency;
    if (!this.update(path[0], kind === Kind.Set)) {
      this.unmeasuredBytes += value.end - value.start + path.join().length + (op.tags?.join().length ?? 0);
    }
    // A backlog is for `trim`. A write only must not add to it.
    if (!this.isBehind) this.enforce(bounds, Infinity);
    else
      this.enforce({ maxSize: Math.max(bounds.maxSize, size), maxBytes: Math.max(bounds.maxBytes, bytes) }, Infinity);
  }

  /** Another member has used these. If that was by `version`, what has been written since stays ahead of them. */
  touch(keys: string[], version?: number): void {
    const { overlay, recency } = this;
    const isLater = (key: string): boolean => overlay.hasPending(key) || (overlay.peek(key)?.version ?? 0) > version!;
    for (const key of version === undefined ? keys : [...keys, ...recency.newest(LATER_KEYS).filter(isLater)]) {
      const use = this.recency.find(key);
      if (use !== undefined) this.recency.touch(use);
    }
  }

  /** Evicts towards the bounds, a share at a time, and returns whether it did. */
  trim(bounds: Bounds, pendingWrites: number): boolean {
    // What racing writers leave goes at once, or the next write would take it for a backlog and leave it.
    const share = this.excess(bounds) <= TRIM_VICTIMS ? TRIM_VICTIMS : this.share;
    const victims = this.enforce(bounds, Math.min(share, TRIM_VICTIMS - (this.isBehind ? pendingWrites : 0)));
    this.isBehind = this.isOver(bounds);
    if (this.isBehind && victims > 0) this.share = Math.min(this.share + 1, SHARE.last);
    return victims > 0;
  }

  private cleared(): void {
    this.survey = undefined;
    this.unmeasured.clear();
    this.recency = new Recency();
  }

  private isOver({ maxSize, maxBytes }: Bounds): boolean {
    return this.recency.size > maxSize || this.recency.bytes > maxBytes;
  }

  /** About how many entries have to go. */
  private excess({ maxSize, maxBytes }: Bounds): number {
    const { size, bytes } = this.recency;
    return Math.max(size - maxSize, bytes > maxBytes ? size * (1 - maxBytes / bytes) : 0);
  }

  /** Returns the number of victims. */
  private enforce(bounds: Bounds, limit: number): number {
    const { recency } = this;
    if (this.survey) return 0;
    if (this.unmeasured.size === 0) this.unmeasuredBytes = 0;
    else if (recency.bytes + this.unmeasuredBytes > bounds.maxBytes)
      for (const key of this.unmeasured) this.measure(key);
    let victims = 0;
    // An entry too large by itself has to go anyway, and must not take the others with it.
    if (recency.bytes > bounds.maxBytes && limit > 0) {
      for (const key of recency.largerThan(bounds.maxBytes, limit)) victims += this.evict(key);
    }
    while (victims < limit && this.isOver(bounds)) victims += this.evict(recency.victim(this.now));
    return victims;
  }

  private evict(key: string): 1 {
    const version = this.overlay.hasPending(key) ? ANY_VERSION : this.overlay.committed(key)?.version;
    this.overlay.write(operation(Kind.Evict, [key], version));
    this.forget(key);
    return 1;
  }

  /** Returns the entry's use. */
  private measure(key: string): number | undefined {
    const root = this.overlay.peek(key);
    if (root === undefined) return this.forget(key);
    if (this.unmeasured.size > 0) this.unmeasured.delete(key);
    return this.recency.measure(key, weight(key, root), root.expiry?.deadline ?? Infinity);
  }

  private forget(key: string): undefined {
    if (this.unmeasured.size > 0) this.unmeasured.delete(key);
    this.recency.forget(key);
  }

  private *surveyOf(entries: Entries, knownVersion: number): Generator<void> {
    const unseen = this.overlay.draftedKeys().filter((key) => this.recency.find(key) === undefined);
    const changed: string[] = [];
    this.recency.reserve(entries.roots.size);
    for (const key of this.recency.keys()) yield void this.measure(key);
    for (const entry of newestFirst(entries.roots)) {
      if (entry) this.measure(entry.key);
      if (entry && entry.version > knownVersion) changed.push(entry.key);
      yield;
    }
    for (const key of changed.reverse().concat(unseen)) yield void this.update(key, true);
    // Those made before their entries were known here do not count their reads.
    this.overlay.shortcuts.clear();
  }
}
