import type { Node } from "../data/node.js";
import { Kind, type Operation } from "./operation.js";

/** Whether an operation deletes entries that it does not name. */
export function isWipe(kind: Kind): boolean {
  return kind === Kind.Clear || kind === Kind.Invalidate;
}

/** Numbers by name, each list rising. */
type Serials<Name> = Map<Name, number[]>;

function enter<Name>(serials: Serials<Name>, name: Name, serial: number): void {
  const list = serials.get(name);
  if (list) list.push(serial);
  else serials.set(name, [serial]);
}

function dropOldest<Name>(serials: Serials<Name>, name: Name): void {
  const list = serials.get(name)!;
  if (list.length === 1) serials.delete(name);
  else list.shift();
}

function hasBetween(list: number[] | undefined, after: number, upTo: number): boolean {
  if (list === undefined) return false;
  let low = 0;
  for (let high = list.length; low < high;) {
    const middle = (low + high) >> 1;
    if (list[middle]! <= after) low = middle + 1;
    else high = middle;
  }
  return low < list.length && list[low]! <= upTo;
}

/** A handle's pending clears and invalidations, numbered in the order they were made. */
export class Wipes {
  /** The number of the latest. */
  last = 0;
  private readonly pending = new Map<number, Operation[]>();
  private readonly byPrefix: Serials<string> = new Map();
  private readonly byPrefixLength: Serials<number> = new Map();
  private readonly byTag: Serials<string> = new Map();

  get isEmpty(): boolean {
    return this.pending.size === 0;
  }

  get prefixes(): Iterable<string> {
    return this.byPrefix.keys();
  }

  get tags(): Iterable<string> {
    return this.byTag.keys();
  }

  names(tag: string): boolean {
    return this.byTag.has(tag);
  }

  add(op: Operation, counter: number): void {
    const serial = ++this.last;
    const batch = this.pending.get(counter);
    if (batch) batch.push(op);
    else this.pending.set(counter, [op]);
    for (const tag of op.tags ?? []) enter(this.byTag, tag, serial);
    if (op.kind !== Kind.Clear) return;
    enter(this.byPrefix, op.path[0], serial);
    enter(this.byPrefixLength, op.path[0].length, serial);
  }

  acknowledged(counter: number): void {
    if (this.isEmpty) return;
    for (const { kind, path, tags } of this.pending.get(counter) ?? []) {
      for (const tag of tags ?? []) dropOldest(this.byTag, tag);
      if (kind !== Kind.Clear) continue;
      dropOldest(this.byPrefix, path[0]);
      dropOldest(this.byPrefixLength, path[0].length);
    }
    this.pending.delete(counter);
  }

  /** Whether one numbered above `after`, and `upTo` at most, deletes this entry. */
  hits(key: string, root: Node | undefined, after = 0, upTo = this.last): boolean {
    if (this.isEmpty || after === upTo) return false;
    for (const length of this.byPrefixLength.keys()) {
      if (length <= key.length && hasBetween(this.byPrefix.get(key.slice(0, length)), after, upTo)) return true;
    }
    const tags = root?.tags;
    if (tags === undefined) return false;
    if (tags.size <= this.byTag.size) return tags.some((tag) => hasBetween(this.byTag.get(tag), after, upTo));
    for (const [tag, serials] of this.byTag) if (tags.has(tag) && hasBetween(serials, after, upTo)) return true;
    return false;
  }
}
