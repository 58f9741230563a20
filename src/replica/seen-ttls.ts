// A write may reach the log after a TTL that it was made under has ended, and a sweep may or may not have come between.
// So the write brings along the TTLs that its writer saw, and puts back those that have ended: it is then gone, as it
// would be had it come in time.

import { expiriesIn, type Expiry, type Node } from "../data/node.js";
import type { Segments } from "../data/path.js";
import { findOwn, type Spot } from "../data/read.js";
import { ENTRY_TTL, KEEP_TTL, Kind, operation, type Lifetime, type Operation } from "./operation.js";
import { isWipe } from "./wipes.js";

/** The TTLs that a `Set` at `time` leaves in force, if there are any. */
export function ttlsKept(root: Node | undefined, path: Segments, life: Lifetime, time: number): Expiry[] | undefined {
  const keeps = (life.flags & KEEP_TTL) !== 0 && findOwn(root, path, () => time) !== undefined;
  const renews = !keeps && (life.flags & ENTRY_TTL) !== 0 && life.deadline !== Infinity;
  let kept: Expiry[] | undefined;
  for (let node = root, depth = 1; node !== undefined; node = node.branch?.children.get(path[depth++]!)) {
    if (node.expiry !== undefined && node.expiry.deadline <= time) break;
    if (depth === path.length) {
      const below = keeps ? expiriesIn(node).filter(({ deadline }) => deadline > time) : [];
      return below.length > 0 ? below.concat(kept ?? []) : kept;
    }
    if (node.expiry !== undefined && (depth > 1 || !renews)) (kept ??= []).push(node.expiry);
  }
  return kept;
}

/** The TTL that an update depends on: a part that expires changes the value that was read, but not its version. */
export function firstToEnd(spot: Spot | undefined, path: Segments, now: number): Expiry[] | undefined {
  if (spot?.depth !== path.length || !spot.node.branch) return undefined;
  const live = expiriesIn(spot.node).filter(({ deadline }) => deadline > now);
  return live.length > 0 ? [live.reduce((a, b) => (b.deadline < a.deadline ? b : a))] : undefined;
}

/** Whether a write surely gives its whole entry a new deadline. */
export function renewsEntry({ flags, deadline }: Lifetime): boolean {
  return flags === ENTRY_TTL && deadline !== Infinity;
}

/** The operations that are to follow a write made at `calledAt`, given its entry as it is before the write. */
export function lapses(root: Node | undefined, op: Operation, calledAt: number, now: number): Operation[] {
  return op
    .seen!.filter(({ path, deadline }) => deadline <= now && !findOwn(root, path, () => calledAt))
    .map(({ path, deadline }) => operation(Kind.Expire, path, calledAt, undefined, { flags: 0, deadline }));
}

const bit = (depth: number): number => 1 << Math.min(depth - 1, 29);

/** The depths at which a handle's pending writes act. Most bursts then need no drafts to know their TTLs. */
export class PendingDepths {
  private written = 0;
  private timed = 0;

  reset(): void {
    this.written = this.timed = 0;
  }

  note({ kind, path, flags, deadline }: Operation): void {
    this.written |= bit(isWipe(kind) ? 1 : path.length);
    if (deadline !== Infinity) this.timed |= bit(flags & ENTRY_TTL ? 1 : path.length);
  }

  /** Whether they may change what `ttlsKept` gives, where the committed entry may give some or gives none. */
  mayChange(path: Segments, life: Lifetime, committedHasSome: boolean): boolean {
    const above = life.flags & KEEP_TTL || path.length > 29 ? -1 : bit(path.length) - 1;
    const timed = this.timed & above & (renewsEntry(life) ? ~1 : -1);
    return timed !== 0 || (committedHasSome && (this.written & above) !== 0);
  }
}
