// Replays a log that has gaps, or over a snapshot that has. Up to the first loss it is exact. After it, a plain write
// or delete still means what it meant, but whether a conditional one took effect may have depended on what is lost.

import type { LogRecord } from "../../replica/log-link.js";
import { Machine } from "../../replica/machine.js";
import { decodeBatch, encodeBatch, KEEP_TTL, Kind, type Operation } from "../../replica/operation.js";
import type { State } from "../../replica/state.js";
import type { SalvagedSnapshot } from "./snapshot.js";

export class Replay {
  /** The keys of entries that are known to lack a part or a write, or were changed on an uncertain footing. */
  readonly doubtful: Set<string>;
  /** Keys that were glimpsed in a damaged chunk, and that the log has not replaced since. */
  readonly missing: Set<string>;
  /** The segments of which nothing could be read. */
  readonly unreadable: string[] = [];
  lostBatches = 0;
  readonly state: State;
  private readonly machine: Machine;
  private exact: boolean;
  /** After a loss, the keys whose entries are surely right. */
  private readonly sure = new Set<string>();
  /** The last batch of each member, since a batch can be in the log twice. */
  private readonly counters = new Map<string, number>();

  constructor({ state, whole, head, incomplete, glimpsed, segment }: SalvagedSnapshot) {
    const { roots } = state.entries;
    this.state = state;
    this.machine = new Machine(state);
    this.exact = whole;
    this.doubtful = new Set(incomplete);
    this.missing = new Set([...glimpsed].filter((key) => !roots.has(key)));
    for (const { id, counter } of head?.members ?? []) this.counters.set(id, counter);
    // Without the head or the label it is not known where in the log the snapshot stands.
    if (head ?? segment) for (const key of roots.keys()) if (!incomplete.has(key)) this.sure.add(key);
  }

  /** Before any record is applied: whether this one shows that it came after the snapshot. */
  isNew({ time, member, counter }: Pick<LogRecord, "time" | "member" | "counter">): boolean {
    const last = this.state.roster.members.get(member)?.counter ?? this.counters.get(member);
    return time > this.state.time || counter > (last ?? Infinity);
  }

  /** Records are missing here, and they could have changed anything. */
  gap(batches: number): void {
    this.lostBatches += batches;
    if (this.exact) for (const { id, counter } of this.state.roster.members.values()) this.counters.set(id, counter);
    this.exact = false;
    this.sure.clear();
  }

  apply(record: LogRecord): void {
    if (this.exact) return void this.machine.apply(record);
    const { member, counter } = record;
    const repeated = counter > 0 && counter <= (this.counters.get(member) ?? 0);
    if (!repeated && counter > 0) this.counters.set(member, counter);
    const operations = repeated ? [] : operationsOf(record).filter((operation) => this.admit(operation));
    this.machine.apply({ ...record, counter: 0, payload: encodeBatch(operations) });
  }

  /** Notes what an operation means for its entry, and returns whether to apply it. */
  private admit({ kind, flags, path, value }: Operation): boolean {
    const [key] = path;
    const sure = this.sure.has(key);
    switch (kind) {
      case Kind.Set:
      case Kind.Delete:
        if (path.length === 1 && !(flags & KEEP_TTL)) this.settle(key);
        else if (!sure) this.doubt(key);
        return true;
      case Kind.Expire:
      case Kind.Increment:
        if (!sure) this.doubt(key);
        return true;
      case Kind.Clear:
        for (const each of [...this.doubtful, ...this.missing]) if (each.startsWith(key)) this.settle(each);
        return true;
      case Kind.Invalidate:
        return true;
      // The roster tells whether the store is running.
      case Kind.Join:
      case Kind.Leave:
      case Kind.Sweep:
        return true;
      case Kind.SetIfAbsent:
        if (!sure) this.doubt(key);
        return sure;
      case Kind.Swap:
      case Kind.Fill:
      case Kind.Restore:
        if (value.end > value.start) this.doubt(key);
        return false;
      case Kind.Evict:
        // The entry stays, which does no harm, but later operations may have found it gone.
        this.sure.delete(key);
        return false;
      default:
        return false;
    }
  }

  private settle(key: string): void {
    this.sure.add(key);
    this.doubtful.delete(key);
    this.missing.delete(key);
  }

  private doubt(key: string): void {
    this.sure.delete(key);
    this.doubtful.add(key);
  }
}

function operationsOf({ payload }: LogRecord): Operation[] {
  try {
    return decodeBatch(payload, (values) => values).operations;
  } catch {
    // Every member skipped it too.
    return [];
  }
}
