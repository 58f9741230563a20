// Locks, loads and the reservations of contended updates are all claims: places in a queue, granted in log order.

import { pathId, type Segments } from "../data/path.js";
import { Kind } from "./operation.js";
import { PathQueue } from "./path-queue.js";

export type ClaimKind = typeof Kind.Lock | typeof Kind.Reserve | typeof Kind.Load;

export interface Claim {
  readonly member: string;
  readonly number: number;
  readonly kind: ClaimKind;
  readonly path: Segments;
  /** 0 while it waits. */
  token: number;
  /** A load whose path was written or deleted since it was granted, or one of its tags invalidated. */
  spoiled: boolean;
  /** Those that a load will give its entry. */
  readonly tags?: readonly string[];
}

/** An update also conflicts with those above and below it. A lock or a load has its path to itself. */
function routeOf(kind: ClaimKind, path: Segments): string[] {
  return kind === Kind.Reserve ? [kind + path[0], ...path.slice(1)] : [kind + pathId(path)];
}

export class Claims {
  lastToken = 0;
  private readonly queues = new PathQueue<Claim>(({ kind, path }) => routeOf(kind, path));
  private readonly byId = new Map<string, Claim>();
  /** The granted loads that are not spoiled yet. */
  private readonly loads = new PathQueue<Claim>(({ path }) => path);
  private readonly loadsByTag = new Map<string, Set<Claim>>();

  /** In the order they were made. */
  all(): Claim[] {
    return [...this.byId.values()];
  }

  /** Those who have a claim. */
  members(): Set<string> {
    const members = new Set<string>();
    for (const { member } of this.byId.values()) members.add(member);
    return members;
  }

  find(member: string, number: number): Claim | undefined {
    return this.byId.get(`${number} ${member}`);
  }

  /** The claims that one on this path would wait for, oldest first. */
  queue(kind: ClaimKind, path: Segments): readonly Claim[] {
    return this.queues.overlapping(routeOf(kind, path));
  }

  first(kind: ClaimKind, path: Segments): Claim | undefined {
    return this.queues.first(routeOf(kind, path));
  }

  /** The granted claim that holds up this path, be it through others that wait. */
  holder(kind: ClaimKind, path: Segments): Claim | undefined {
    const first = this.first(kind, path);
    return first?.token === 0 && first.path !== path ? this.holder(kind, first.path) : first;
  }

  /** Takes in a claim as it stands, from a snapshot. */
  insert(claim: Claim): void {
    this.queues.add(claim);
    this.byId.set(`${claim.number} ${claim.member}`, claim);
    if (claim.token > 0 && !claim.spoiled) this.indexLoad(claim);
  }

  add(claim: Claim, time: number): void {
    this.insert(claim);
    this.grantIfFirst(claim, time);
  }

  /** Returns the claims that this one was holding up and that are now granted. */
  remove(claim: Claim, time: number): Claim[] {
    this.byId.delete(`${claim.number} ${claim.member}`);
    this.unindexLoad(claim);
    return this.queues.remove(claim).filter((other) => other.token === 0 && this.grantIfFirst(other, time));
  }

  /** Whether an update of `path` by `member` would jump the queue. */
  reservedAgainst(member: string, path: Segments): boolean {
    const first = this.queues.size > 0 ? this.first(Kind.Reserve, path) : undefined;
    return first !== undefined && (first.member !== member || first.path.length !== path.length);
  }

  spoilLoads(path: Segments): void {
    if (this.loads.size > 0) for (const load of this.loads.overlapping(path)) this.spoil(load);
  }

  spoilLoadsUnder(prefix: string): void {
    for (const key of this.loads.keys()) if (key.startsWith(prefix)) this.spoilLoads([key]);
  }

  spoilLoadsTagged(tag: string): void {
    for (const load of this.loadsByTag.get(tag) ?? []) this.spoil(load);
  }

  private spoil(load: Claim): void {
    load.spoiled = true;
    this.unindexLoad(load);
  }

  private grantIfFirst(claim: Claim, time: number): boolean {
    if (this.first(claim.kind, claim.path) !== claim) return false;
    // Drawn from the time, so that tokens keep growing even past a destroyed store.
    claim.token = this.lastToken = Math.max(this.lastToken + 1, Math.floor(time) * 1000);
    this.indexLoad(claim);
    return true;
  }

  private indexLoad(claim: Claim): void {
    if (claim.kind !== Kind.Load) return;
    this.loads.add(claim);
    for (const tag of claim.tags ?? [])
      this.loadsByTag.set(tag, (this.loadsByTag.get(tag) ?? new Set<Claim>()).add(claim));
  }

  private unindexLoad(claim: Claim): void {
    this.loads.remove(claim);
    for (const tag of claim.tags ?? []) {
      const loads = this.loadsByTag.get(tag);
      if (loads?.delete(claim) && loads.size === 0) this.loadsByTag.delete(tag);
    }
  }
}
