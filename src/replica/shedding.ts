import { nextTurn, workSlice, type Clock } from "../platform/clock.js";
import type { Eviction } from "./eviction.js";
import type { LogLink } from "./log-link.js";
import { SWEEP_LIMIT } from "./machine.js";
import type { Membership } from "./membership.js";
import { encodeBatch, Kind, operation } from "./operation.js";
import type { Outbox } from "./outbox.js";
import { isBounded, type Bounds } from "./roster.js";
import type { State } from "./state.js";

/** Most steps of a survey in one slice. */
const SLICE_STEPS = 64;
/** Each sweep that reaches its limit is followed by two, so as to keep up with writers, but only so many are under way. */
const MAX_SWEEPS = 8;

interface Parts {
  readonly settings: Bounds;
  readonly clock: Clock;
  readonly state: State;
  readonly outbox: Outbox;
  readonly membership: Membership;
  readonly log: LogLink;
  readonly eviction: Eviction | undefined;
  readonly fakedTime: number | undefined;
  now(): number;
  queued(): void;
  sendBatches(): void;
  barrier(): Promise<void>;
}

/** Decides when a handle asks the log to remove what has expired or is over the bounds, and how much at a time. */
export class Shedding {
  /** Whether this callback has written. The bound then holds for it, whatever its reads catch up with. */
  wrote = false;
  /** A handle that is leaving names no more victims. */
  isLeaving = false;
  /** How many are on their way to the log. */
  sweeps = 0;
  /** Counts the trims that named a victim. */
  private trims = 0;

  constructor(private readonly replica: Parts) {}

  /** Only the log removes what has expired, and it is the manager's task to ask. `wanted` are then on their way. */
  sweep(wanted: number): void {
    const { replica } = this;
    if (this.sweeps >= wanted || !replica.membership.isManager) return;
    if ((replica.state.entries.deadlines.first?.deadline ?? Infinity) > replica.now()) return;
    // Ahead of this handle's evictions, it could make them needless and bring their entries back.
    replica.sendBatches();
    const batch = encodeBatch([operation(Kind.Sweep)], replica.fakedTime);
    for (; this.sweeps < wanted; this.sweeps++) replica.log.append(0, batch, true);
  }

  swept(expired: number): void {
    this.sweeps = Math.max(0, this.sweeps - 1);
    if (expired >= SWEEP_LIMIT) this.sweep(Math.min(this.sweeps + 2, MAX_SWEEPS));
  }

  /** Evicts what racing writers and awaited calls have left over the bound. */
  trim(): void {
    const { eviction, membership, outbox, state, settings } = this.replica;
    if (eviction === undefined || this.isLeaving || !(this.wrote || membership.ready)) return;
    if (!eviction.trim(membership.ready ? state.roster.bounds : settings, outbox.writes)) return;
    this.trims++;
    // A member can pause only between records.
    outbox.closeBatch();
    this.replica.queued();
  }

  /** Has eviction take note of every entry, in as many turns as that takes. */
  survey(knownVersion?: number): void {
    const { eviction, clock, state, outbox, settings } = this.replica;
    if (eviction === undefined) return;
    const wasSurveying = eviction.isSurveying;
    eviction.updateAll(state.entries, knownVersion);
    // A caller that has written, or awaits nothing, may write next and expect its bounds to hold.
    if (this.wrote || outbox.calls === 0) eviction.hurry(settings);
    const goOn = (): void => {
      if (this.replica.eviction !== eviction) return;
      if (!workSlice(clock, SLICE_STEPS, () => eviction.advance())) clock.soon(goOn);
      else if (isBounded(settings)) this.trim();
    };
    if (eviction.isSurveying && !wasSurveying) clock.soon(goOn);
  }

  /** A barrier that also waits for the evictions which this handle's writes and bounds call for. */
  async sync(): Promise<void> {
    const { replica, trims } = this;
    await replica.barrier();
    // Victims named meanwhile are behind the barrier. Only once more, because racing writers may never stop.
    if (this.trims > trims && !this.isLeaving) await replica.barrier();
    while (!this.isLeaving && replica.eviction?.isShortOf(replica.settings)) {
      await nextTurn(replica.clock);
      if (this.isLeaving || replica.eviction.isSurveying) continue;
      this.trim();
      await replica.barrier();
    }
  }
}
