// Locks, loads and the reservations of contended updates are all claims: places in a queue, granted in log order.

import { overlaps, pathId, type Segments } from "../data/path.js";
import { Kind } from "./operation.js";

export type ClaimKind = typeof Kind.Lock | typeof Kind.Reserve | typeof Kind.Load;

export interface Claim {
  readonly member: string;
  readonly number: number;
  readonly kind: ClaimKind;
  readonly path: Segments;
  /** 0 while it waits. */
  token: number;
  /** A load whose path was written or deleted since it was granted. */
  spoiled: boolean;
}

/** Reservations share a queue for each entry, because an update also conflicts with those above and below it. */
function queueId(kind: ClaimKind, path: Segments): string {
  return kind + (kind === Kind.Reserve ? path[0] : pathId(path));
}

export class Claims {
  lastToken = 0;
  private readonly queues = new Map<string, Claim[]>();
  private readonly byId = new Map<string, Claim>();
  /** The granted loads, by entry. */
  private readonly loads = new Map<string, Set<Claim>>();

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

  queue(kind: ClaimKind, path: Segments): readonly Claim[] {
    return this.queues.get(queueId(kind, path)) ?? [];
  }

  /** Takes in a claim as it stands, from a snapshot. */
  insert(claim: Claim): void {
    const id = queueId(claim.kind, claim.path);
    const queue = this.queues.get(id);
    if (queue) queue.push(claim);
    else this.queues.set(id, [claim]);
    this.byId.set(`${claim.number} ${claim.member}`, claim);
    if (claim.token > 0) this.indexLoad(claim);
  }

  add(claim: Claim, time: number): void {
    this.insert(claim);
    this.grantIfFirst(claim, time);
  }

  /** Returns the claims that this one was holding up and that are now granted. */
  remove(claim: Claim, time: number): Claim[] {
    const id = queueId(claim.kind, claim.path);
    const queue = this.queues.get(id)!;
    queue.splice(queue.indexOf(claim), 1);
    if (queue.length === 0) this.queues.delete(id);
    this.byId.delete(`${claim.number} ${claim.member}`);
    const loads = this.loads.get(claim.path[0]);
    if (loads?.delete(claim) && loads.size === 0) this.loads.delete(claim.path[0]);

    const next = claim.kind === Kind.Reserve ? queue : queue.slice(0, 1);
    return next.filter(
      (other) => other.token === 0 && overlaps(other.path, claim.path) && this.grantIfFirst(other, time),
    );
  }

  /** Whether an update of `path` by `member` would jump the queue. */
  reservedAgainst(member: string, path: Segments): boolean {
    if (this.queues.size === 0) return false;
    const first = this.queue(Kind.Reserve, path).find((claim) => overlaps(claim.path, path));
    return first !== undefined && (first.member !== member || first.path.length !== path.length);
  }

  spoilLoads(path: Segments): void {
    if (this.loads.size === 0) return;
    for (const load of this.loads.get(path[0]) ?? []) if (overlaps(load.path, path)) load.spoiled = true;
  }

  spoilLoadsUnder(prefix: string): void {
    for (const key of this.loads.keys()) if (key.startsWith(prefix)) this.spoilLoads([key]);
  }

  private grantIfFirst(claim: Claim, time: number): boolean {
    if (this.queue(claim.kind, claim.path).find((other) => overlaps(other.path, claim.path)) !== claim) return false;
    // Drawn from the time, so that tokens keep growing even past a destroyed store.
    claim.token = this.lastToken = Math.max(this.lastToken + 1, Math.floor(time) * 1000);
    this.indexLoad(claim);
    return true;
  }

  private indexLoad(claim: Claim): void {
    if (claim.kind !== Kind.Load) return;
    this.loads.set(claim.path[0], (this.loads.get(claim.path[0]) ?? new Set<Claim>()).add(claim));
  }
}
