// The state machine. It reads no clock and no setting of its own process, and it never throws: given the same
// records, every replica goes through the same states and sees the same changes.

import type { Span } from "../data/bytes.js";
import { decodeValue } from "../data/decode.js";
import { expiredOnPath, remove } from "../data/edit.js";
import { expiriesIn, isLive, type Expiry, type Node } from "../data/node.js";
import type { Segments } from "../data/path.js";
import { find, findOwn, numberAt, type Spot } from "../data/read.js";
import { messageOf, StorageError } from "../api/errors.js";
import type { Claim, ClaimKind } from "./claims.js";
import type { LogRecord } from "./log-link.js";
import { NOBODY, type ChangeKind, type Observer } from "./observer.js";
import {
  ANY_VERSION,
  decodeBatch,
  hasResult,
  KEEP_TTL,
  Kind,
  type Batch,
  type Operation,
  type Result,
} from "./operation.js";
import { isProfile, NEVER_RENEWED, type RosterEntry } from "./roster.js";
import { lapses } from "./seen-ttls.js";
import type { State } from "./state.js";
import { applyExpire, applyWrite, needsCallTime } from "./effects.js";

/** Most TTLs that one operation ends, so that a mass expiry does not stall every member. */
export const SWEEP_LIMIT = 256;
const FORMAT_1_SWEEP_LIMIT = 4096;
const ADOPTIONS_KEPT = 8;
const NO_RESULTS: Result[] = [];

export class Machine {
  private author = "";
  /** The entry that the last `Restore` put back. */
  private restored: string | undefined;
  /** The time by which this batch judges what has expired. */
  private time = 0;
  /** Whether the batch is of format 1, where a write's outcome can depend on whether a sweep came before it. */
  private isOld = false;
  /** Whether its writer's `Date` is faked. Such time passes in no time, so none of its writes is ever late. */
  private isFaked = false;
  /** The version before it. TTLs of a higher order are its own. */
  private startVersion = 0;
  /** How many more TTLs its evictions may end. */
  private sweepsLeft = 0;
  private readonly now = (): number => this.time;
  private readonly keep = (values: Span): Span => this.state.entries.arena.adopt(values);

  constructor(
    readonly state: State,
    private readonly observer: Observer = NOBODY,
  ) {}

  /** Returns the results of the batch's awaited calls, or nothing if it is a repeat or has no place here. */
  apply(record: LogRecord): Result[] | undefined {
    const { state } = this;
    state.position = record.position;
    if (record.term > state.term) state.term = record.term;
    if (record.time > state.time) state.time = record.time;
    this.time = state.time;

    const member = record.counter > 0 ? state.roster.members.get(record.member) : undefined;
    if (record.counter > 0 && (member === undefined || record.counter !== member.counter + 1)) return undefined;

    const { acknowledged, operations } = this.decode(record);
    this.author = record.member;
    this.restored = undefined;
    this.isOld = state.entries.reencodes = record.format === 1;
    this.isFaked = false;
    this.startVersion = state.entries.version;
    this.sweepsLeft = SWEEP_LIMIT;
    let results = NO_RESULTS;
    for (let i = 0; i < operations.length; i++) {
      const op = operations[i]!;
      if (op.kind === Kind.Adopt && !this.adopt(op.path[0])) break;
      const result = this.attempt(op);
      if (!hasResult(op.kind)) continue;
      if (results === NO_RESULTS) results = [];
      results.push(result ?? null);
      if (op.kind === Kind.Increment && result != null) i += this.incrementAgain(operations, i, results);
    }
    if (member) {
      member.counter = record.counter;
      while (member.results.length > 0 && member.results[0]![0] <= acknowledged) member.results.shift();
      if (results.length > 0) member.results.push([record.counter, results]);
    }
    state.entries.repack(4 * record.payload.length + 4096);
    return results;
  }

  private decode({ payload, position }: LogRecord): Batch {
    try {
      return decodeBatch(payload, this.keep);
    } catch (cause) {
      this.skipped(`The batch at log position ${position}`, cause);
      return { acknowledged: 0, operations: [] };
    }
  }

  /** Only a value that cannot be decoded throws, and it does so in every replica, before anything changes. */
  private attempt(op: Operation): Result | void {
    try {
      return this.run(op);
    } catch (cause) {
      this.skipped(`An operation at log position ${this.state.position}`, cause);
    }
  }

  private skipped(what: string, cause: unknown): void {
    const message = `${what} is malformed (${messageOf(cause)}), and every member skips it.`;
    this.observer.fault(new StorageError("ERR_CORRUPT", message, { cause }));
  }

  private run(op: Operation): Result | void {
    const { state } = this;
    switch (op.kind) {
      case Kind.Set:
        return needsCallTime(op.path, op.flags)
          ? this.setAt(op, this.callTime(op))
          : this.write(op, op.value, this.time);
      case Kind.Delete:
        return this.delete(op, this.callTime(op));
      case Kind.Expire:
        return this.expire(op, this.callTime(op));
      case Kind.Clear:
        return this.clear(op);
      case Kind.Invalidate:
        return this.invalidate(op);
      case Kind.Evict:
        return this.evict(op);
      case Kind.Sweep:
        return this.sweep(op);
      case Kind.Increment:
        return this.increment(op);
      case Kind.SetIfAbsent:
        if (this.find(op)) return false;
        this.write(op, op.value, this.time);
        return true;
      case Kind.Swap:
        return this.swap(op);
      case Kind.Fill:
        return this.fill(op);
      case Kind.Lock:
      case Kind.Reserve:
      case Kind.Load:
        return this.claim(op.kind, op);
      case Kind.Release:
        return this.release(state.claims.find(this.author, op.argument));
      case Kind.Publish:
        return this.observer.published(op.path[0], op.value);
      case Kind.Join:
        return this.join(op);
      case Kind.Leave:
        return this.dismiss(state.roster.members.get(op.path[0]), true);
      case Kind.Suspend:
        return this.suspend(op);
      case Kind.Lead:
        return this.lead(op.argument || state.term);
      case Kind.Renew:
        return this.renew(op);
      case Kind.Clock:
        this.time = op.argument;
        this.isFaked = true;
        return;
      case Kind.Restore:
        this.restored = this.find(op) ? undefined : op.path[0];
        if (this.restored !== undefined) this.write(op, op.value, this.time);
        return;
      case Kind.RestoreTtl:
        if (this.restored === op.path[0]) this.expire(op, this.time);
        return;
      case Kind.Adopt:
      case Kind.Nothing:
        return;
    }
  }

  /**
   * A plain write is judged by when it was made. But a sweep may have ended an older batch's TTLs since, so those
   * that it meets are first ended here too.
   */
  private callTime(op: Operation): number {
    if (op.argument >= this.time) return this.time;
    if (this.isOld || this.isFaked || !this.hasDue()) return op.argument;
    const { path } = op;
    const met: (Expiry | undefined)[] = [];
    let node = this.state.entries.roots.get(path[0]);
    for (let depth = 1; node && depth < path.length; node = node.branch?.children.get(path[depth++]!))
      met.push(node.expiry);
    const below = node && op.flags & KEEP_TTL ? expiriesIn(node) : [node?.expiry];
    this.endDue(
      met.concat(below).filter((expiry): expiry is Expiry => expiry !== undefined && expiry.order <= this.startVersion),
      op,
    );
    return op.argument;
  }

  private hasDue(): boolean {
    return (this.state.entries.deadlines.first?.deadline ?? Infinity) <= this.time;
  }

  private endDue(expiries: Expiry[], op: Operation): void {
    for (const { deadline, slot, path } of expiries)
      if (deadline <= this.time && slot >= 0) this.remove(path, "expire", op);
  }

  private setAt(op: Operation, time: number): void {
    const late = op.seen && lapses(this.purge(op, time), op, time, this.time);
    this.write(op, op.value, time);
    if (late) for (const lapse of late) this.expire(lapse, time);
  }

  /** Removes what had expired by `time` at or above the operation's path, and returns the entry. */
  private purge(op: Operation, time: number): Node | undefined {
    const { roots } = this.state.entries;
    const root = roots.get(op.path[0]);
    const expired = expiredOnPath(root, op.path, time);
    if (expired === undefined) return root;
    this.remove(expired.path, "expire", op);
    return roots.get(op.path[0]);
  }

  private find(op: Operation): Spot | undefined {
    return find(this.purge(op, this.time), op.path, this.now);
  }

  private write(op: Operation, value: Span, time: number): void {
    const { entries } = this.state;
    const simple = op.path.length === 1 && op.deadline === Infinity && op.tags === undefined;
    if (!(simple && entries.overwrite(op.path[0], value))) {
      entries.change(op.path[0], this.purge(op, time), (root) => applyWrite(root, op, value, time, entries));
    }
    this.written(op, value);
  }

  private written(op: Operation, value: Span): void {
    this.state.claims.spoilLoads(op.path);
    this.observer.changed(op.path, "set", op, value);
  }

  private delete(op: Operation, time: number): void {
    this.state.claims.spoilLoads(op.path);
    if (findOwn(this.purge(op, time), op.path, () => time)) this.remove(op.path, "delete", op);
  }

  private remove(path: Segments, why: ChangeKind, op: Operation): void {
    const { entries } = this.state;
    // Were expiry to change versions, a sweep could decide a swap or an eviction.
    const isNews = why !== "expire" || this.isOld;
    entries.change(path[0], entries.roots.get(path[0]), (root) => remove(root!, path, entries, isNews));
    this.observer.changed(path, why, op);
  }

  private expire(op: Operation, time: number): void {
    const { entries } = this.state;
    entries.change(op.path[0], this.purge(op, time), (root) => applyExpire(root, op, time, entries));
    this.observer.changed(op.path, undefined, op);
  }

  private clear(op: Operation): void {
    const { entries, claims } = this.state;
    claims.spoilLoadsUnder(op.path[0]);
    const takesAll = entries.roots.sharedPrefix.startsWith(op.path[0]);
    if (!takesAll || !this.observer.emptied) return this.wipe(entries.roots.under(op.path[0]), op);
    if (entries.roots.size === 0) return;
    const { count } = entries.expired(this.time);
    this.observer.emptied(entries.empty(), count, this.time);
  }

  private invalidate(op: Operation): void {
    const { entries, claims } = this.state;
    for (const tag of op.tags ?? []) claims.spoilLoadsTagged(tag);
    this.wipe(entries.tagged(op.tags ?? []), op);
  }

  private wipe(keys: string[], op: Operation): void {
    const { entries, claims } = this.state;
    for (const key of keys) {
      const live = isLive(entries.roots.get(key), this.time);
      if (live) claims.spoilLoads([key]);
      this.remove([key], live ? "delete" : "expire", op);
    }
  }

  private overBound(): boolean {
    const { entries, roster } = this.state;
    return entries.roots.size > roster.bounds.maxSize || entries.bytes > roster.bounds.maxBytes;
  }

  private evict(op: Operation): void {
    const root = this.purge(op, this.time);
    if (root === undefined || (op.argument !== ANY_VERSION && op.argument !== root.version)) return;
    // What has expired goes first, as it would have in a sweep. If that takes too long, the writer asks again.
    while (!this.isOld && !this.isFaked && this.hasDue() && this.overBound()) {
      if (this.sweepsLeft-- <= 0) return;
      this.endFirstDue(op);
    }
    if (this.overBound()) this.remove(op.path, "evict", op);
  }

  private sweep(op: Operation): void {
    for (let left = this.isOld ? FORMAT_1_SWEEP_LIMIT : SWEEP_LIMIT; left > 0 && this.hasDue(); left--) {
      this.endFirstDue(op);
    }
  }

  private endFirstDue(op: Operation): void {
    this.remove(this.state.entries.deadlines.first!.path, "expire", op);
  }

  private increment(op: Operation): Result {
    const { entries } = this.state;
    const { time } = this;
    const root = this.purge(op, time);
    const spot = find(root, op.path, this.now);
    const current = spot ? numberAt(spot, op.path) : 0;
    if (current === undefined) return null;
    const sum = current + op.argument || 0;
    if (root && op.path.length === 1) this.written(op, entries.count(op.path[0], root, sum));
    else this.write(op, entries.arena.number(sum), time);
    return sum;
  }

  /** Applies the equal increments that follow one just applied, storing only the last sum. Returns how many. */
  private incrementAgain(operations: Operation[], at: number, results: Result[]): number {
    const { entries } = this.state;
    const { time } = this;
    const op = operations[at]!;
    if (operations[at + 1] !== op || op.path.length > 1 || !this.observer.skims?.(op.path[0])) return 0;
    const leaf = entries.roots.get(op.path[0]);
    if (!isLive(leaf, time)) return 0;
    let sum = results[results.length - 1] as number;
    let times = 0;
    for (; operations[at + times + 1] === op; times++) results.push((sum = sum + op.argument || 0));
    this.written(op, entries.count(op.path[0], leaf, sum, times));
    return times;
  }

  private swap(op: Operation): boolean {
    const { claims } = this.state;
    const { time } = this;
    // A part that expired since it was read is a change like any other.
    const before = this.find(op);
    if (before?.depth === op.path.length) this.endDue(expiriesIn(before.node, this.isOld), op);
    if (op.seen?.some(({ deadline }) => deadline <= time)) return false;
    if ((this.find(op)?.node.version ?? 0) !== op.argument) return false;
    if (op.value.end === op.value.start) return true;
    if (claims.reservedAgainst(this.author, op.path)) return false;
    this.write(op, op.value, time);
    return true;
  }

  private fill(op: Operation): boolean {
    const { claims, time } = this.state;
    const load = claims.first(Kind.Load, op.path);
    if (load?.member !== this.author) return false;
    const wins = !load.spoiled;
    if (wins) {
      this.write(op, op.value, this.time);
      for (const claim of claims.queue(Kind.Load, op.path).slice(1)) {
        claims.remove(claim, time);
        this.observer.claimed(claim, op.value);
      }
    }
    this.release(load);
    return wins;
  }

  private claim(kind: ClaimKind, { argument: number, path, tags }: Operation): boolean {
    const { claims, roster, time } = this.state;
    if (!roster.members.get(this.author)?.active || claims.find(this.author, number)) return false;
    claims.add({ member: this.author, number, kind, path, token: 0, spoiled: false, ...(tags && { tags }) }, time);
    return true;
  }

  private release(claim: Claim | undefined): void {
    if (claim === undefined) return;
    const granted = this.state.claims.remove(claim, this.state.time);
    for (const each of [claim, ...granted]) this.observer.claimed(each);
  }

  private join(op: Operation): void {
    const { roster, time } = this.state;
    const profile = decodeValue(op.value);
    if (!isProfile(profile)) throw new Error("not a member's profile");
    const member = roster.members.get(this.author) ?? {
      id: this.author,
      profile,
      joinedAt: time,
      active: true,
      renewedAt: NEVER_RENEWED,
      counter: 0,
      results: [],
    };
    member.active = true;
    member.counter = Math.max(member.counter, op.argument);
    roster.members.set(member.id, member);
    roster.changed();
    this.observer.rosterChanged();
  }

  /** A deposed manager's record can come late. */
  private lead(term: number): void {
    if (term < this.state.term) return;
    this.state.term = term;
    this.state.roster.manager = this.author;
    this.observer.rosterChanged();
  }

  private renew({ argument }: Operation): void {
    const member = this.state.roster.members.get(this.author);
    if (member !== undefined && argument > member.renewedAt) member.renewedAt = argument;
    this.observer.renewed();
  }

  /** A renewal that the writer had not seen came first, and so wins. */
  private suspend({ path, argument }: Operation): void {
    const member = this.state.roster.members.get(path[0]);
    if (argument === 0 || argument === member?.renewedAt) this.dismiss(member, false);
  }

  private dismiss(member: RosterEntry | undefined, forGood: boolean): void {
    if (member === undefined) return;
    const { roster, claims } = this.state;
    member.active = false;
    if (forGood) roster.members.delete(member.id);
    roster.changed();
    // Last first, so that none of its waiting claims is granted on the way.
    for (const claim of claims.all().reverse()) if (claim.member === member.id) this.release(claim);
    this.observer.rosterChanged();
  }

  private adopt(origin: string): boolean {
    const { state } = this;
    const known = state.adopted.find(([lost]) => lost === origin);
    if (!known) state.adopted = [...state.adopted.slice(1 - ADOPTIONS_KEPT), [origin, this.author]];
    return !known || known[1] === this.author;
  }
}
