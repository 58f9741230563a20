// A replica's way to the log, on any backend: it says when to send and when to read, passes barriers, and does the
// manager's housekeeping while its driver holds the lease.
//
// With a direct driver a call can finish without leaving the microtask queue, and a backlog can be any size. So all
// work here is rationed, and what is left over goes on in the next turn of the event loop.

import type { StorageError } from "../api/errors.js";
import { ticker, type Clock, type Timer } from "../platform/clock.js";
import type { Runtime } from "../platform/runtime.js";
import { Goal, type LogLink, type Subscriber } from "../replica/log-link.js";
import { DeadMembers } from "./dead-members.js";
import { Postponed, type Driver, type DriverFactory, type LogSettings, type Progress } from "./driver.js";
import { Follower } from "./follower.js";
import { SnapshotSchedule } from "./snapshot-schedule.js";

const MiB = 1024 * 1024;
export const TICK_MS = 250;
/** A read catches up with this much log, at most. */
const FRESH_BYTES = 1 * MiB;
/** A read before the first `sync()` loads a store of up to this size. */
const LOAD_BYTES = 64 * MiB;
/** What one turn of the event loop applies of a backlog. */
const BACKLOG_BYTES = 8 * MiB;
const BACKLOG_MS = 8;
/** How long calls may follow each other in microtasks before timers and sockets get their turn. */
const TURN_MS = 2;
const TURN_CALLS = 2000;
const RETRY_MS = { postponed: 25, first: 100, last: 2000 };
/** An exit joins, appends and reads back. A seal or a snapshot in between costs another round. */
const EXIT_ROUNDS = 16;

export class Log implements LogLink {
  readonly isDirect: boolean;
  private readonly runtime: Runtime;
  private readonly clock: Clock;
  private readonly driver: Driver;
  private readonly follower: Follower;
  private readonly snapshots: SnapshotSchedule;
  private readonly deadMembers: DeadMembers;
  private readonly timer: Timer;
  private readonly cancelExit: (() => void) | undefined;
  private progress: Progress = "more";
  private scheduled = false;
  private reading = false;
  /** Whether a backlog has had its slice earlier in this turn. */
  private hadSlice = false;
  /** Whether the driver is to be read again, because of something done while it was being read. */
  private again = false;
  private online = false;
  private term = 0;
  private closed = false;
  /** When this turn's first call came, and how many have followed. */
  private turnBegan: number | undefined;
  private turnCalls = 0;
  /** Present in a turn that began with a call: how many awaited ones have followed, to be sent as it ends. */
  private gathered: number | undefined;
  /** The pause after a failed read. */
  private pause: Timer | undefined;
  private retryMs = RETRY_MS.first;
  private awaitingEnd: (() => void)[] = [];

  constructor(
    backend: DriverFactory,
    private readonly replica: Subscriber,
    settings: LogSettings,
  ) {
    const { clock } = (this.runtime = backend.runtime);
    this.clock = clock;
    const member = { replica, wake: () => this.wake(), reach: (goal: Goal) => this.reachAtEnd(goal) };
    const driver = (this.driver = backend.open(member, settings));
    this.isDirect = driver.isDirect;
    this.follower = new Follower(replica, () => clock.monotonic());
    this.snapshots = new SnapshotSchedule(driver, replica, clock, settings.gcInterval, (error) => {
      if (!this.closed && driver.term > 0) replica.fault(error);
    });
    this.deadMembers = new DeadMembers(driver, replica, (batch) => this.append(0, batch, true));
    this.timer = ticker(clock, Math.min(TICK_MS, settings.gcInterval), (ranMs) => this.tick(ranMs));
    this.cancelExit = driver.isDirect ? this.runtime.onExit(() => this.exit()) : undefined;
    this.flushLater();
  }

  schedule(isAwaited = false): void {
    if (this.isDirect && !this.reading && this.runtime.isExiting()) return this.exit();
    if (this.scheduled) return;
    // In a busy server, the requests of one turn then share an append and a read.
    if (isAwaited && this.isDirect && this.gathered !== undefined) return void this.gathered++;
    if (!this.isDirect || this.isOverdue()) return this.flushLater();
    this.scheduled = true;
    // Not nextTick or queueMicrotask, which fake timers replace.
    void Promise.resolve().then(this.flush);
  }

  isOverdue(): boolean {
    const now = this.clock.monotonic();
    if (this.turnBegan !== undefined) return now - this.turnBegan > TURN_MS || ++this.turnCalls > TURN_CALLS;
    this.turnBegan = now;
    this.turnCalls = this.gathered = 0;
    this.clock.soon(this.endTurn);
    return false;
  }

  append(counter: number, payload: Buffer, urgent: boolean): void {
    this.driver.append(counter, payload, urgent);
    // The replica's own batches are sent by a flush, or are followed by one.
    if (counter === 0 && this.isDirect) this.readAgain();
  }

  barrier(id: number, goal: Goal): void {
    const { driver, replica } = this;
    driver.confirm(() => {
      if (goal === Goal.Sync) return replica.reached(id);
      (driver.delegate?.(goal) ?? this.snapshots.reach(goal)).then(
        () => replica.reached(id),
        // A driver that has lost touch is asked again once it is back.
        (error: StorageError) => driver.isReady && replica.reached(id, error),
      );
    });
  }

  hint(hint: Buffer, ordered: boolean): void {
    this.driver.hint(hint, ordered);
  }

  refresh(mayLoad: boolean): boolean {
    const { follower, driver } = this;
    if (!this.isDirect || this.reading) return follower.hasLoaded;
    if (!follower.hasLoaded) {
      if (!mayLoad || driver.unreadBytes!() > LOAD_BYTES) return false;
      this.read(Infinity, Infinity);
    } else if (this.progress !== "more" || (!follower.isStrained && driver.unreadBytes!() <= FRESH_BYTES)) {
      this.read(FRESH_BYTES, Infinity);
    }
    // A store that failed to load has said why.
    return true;
  }

  listen(): void {
    this.driver.listen?.();
    // What was written before the driver began to listen has woken nobody.
    if (this.isDirect) this.schedule();
  }

  hurry(): void {
    this.endPause();
    this.driver.hurry?.();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.timer.cancel();
    this.cancelExit?.();
    this.endPause();
    await this.driver.close();
  }

  private readonly endTurn = (): void => {
    const { gathered } = this;
    this.turnBegan = this.gathered = undefined;
    if (gathered && !this.scheduled) this.flushAfterIo();
  };

  private flushLater(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.clock.soon(this.flushAfterIo);
  }

  private readonly flushAfterIo = (): void => {
    // What follows in microtasks shares this flush's time.
    if (this.isDirect) this.isOverdue();
    this.gathered = undefined;
    this.flush(this.hadSlice);
    this.hadSlice = false;
  };

  private readonly flush = (hadSlice: boolean | void): void => {
    this.scheduled = false;
    if (this.closed) return;
    this.review();
    this.replica.send();
    if (hadSlice) this.flushLater();
    else if (this.isDirect || this.progress === "more") this.read(BACKLOG_BYTES, BACKLOG_MS);
  };

  private readAgain(): void {
    if (this.reading) this.again = true;
    else if (!this.runtime.isExiting()) this.schedule();
  }

  private wake(): void {
    if (this.reading) this.again = true;
    // A backlog already has its slice in each turn.
    else if (this.progress === "more" && this.scheduled) this.review();
    else this.read(BACKLOG_BYTES, BACKLOG_MS);
  }

  private read(maxBytes: number, maxMs: number): void {
    if (this.closed || this.pause) return;
    this.reading = true;
    this.again = false;
    try {
      this.progress = this.follower.follow(this.driver, maxBytes, maxMs);
      this.retryMs = RETRY_MS.first;
      if (this.follower.isLoading && this.progress === "more") this.replica.progressed();
    } catch (error) {
      this.failed(error as StorageError | Postponed);
    }
    this.review();
    this.reading = false;
    if (this.progress === "more") {
      this.hadSlice ||= maxMs !== Infinity;
      return this.flushLater();
    }
    if (this.again) this.readAgain();
    if (this.term > 0) this.snapshots.review();
    if (this.progress === "end" && this.awaitingEnd.length > 0) for (const run of this.awaitingEnd.splice(0)) run();
  }

  private failed(error: StorageError | Postponed): void {
    const { replica } = this;
    this.progress = "waiting";
    let pauseMs = RETRY_MS.postponed;
    if (error instanceof Postponed) {
      replica.postponed(error.reason);
    } else {
      if (error.code === "ERR_IO" && replica.hasJoined) replica.fault(error);
      else replica.blocked(error);
      pauseMs = this.retryMs;
      this.retryMs = Math.min(2 * pauseMs, RETRY_MS.last);
    }
    this.pause = this.clock.after(pauseMs, () => {
      this.endPause();
      this.wake();
    });
  }

  private endPause(): void {
    this.pause?.cancel();
    this.pause = undefined;
  }

  /** Tells the replica what has changed in its driver's standing. */
  private review(): void {
    const { driver, replica } = this;
    const online = driver.isReady && this.follower.hasLoaded;
    const term = online && driver.term >= replica.state.term ? driver.term : 0;
    const isNewTerm = term !== this.term;
    // The term first, so that a member which is alone joins and takes the role in one record.
    if (isNewTerm) replica.setTerm((this.term = term));
    if (online !== this.online) replica.setOnline((this.online = online));
    if (!isNewTerm) return;
    this.deadMembers.tick(0, false);
    if (term === 0) return;
    this.deadMembers.tick(0, true);
    this.snapshots.beginTerm();
  }

  private reachAtEnd(goal: Goal): Promise<void> {
    return new Promise((resolve) => {
      this.awaitingEnd.push(() => resolve(goal === Goal.Sync ? this.buryDead(0) : this.snapshots.reach(goal)));
      this.wake();
    });
  }

  private buryDead(ranMs: number): void {
    // A member that is behind has not seen the latest renewals.
    if (this.online && this.progress === "end") this.deadMembers.tick(ranMs, this.term > 0);
  }

  private tick(ranMs: number): void {
    this.driver.tick(ranMs);
    this.wake();
    this.buryDead(ranMs);
    if (this.term > 0) this.snapshots.tick(ranMs);
  }

  /** The last chance for what is pending: nothing that is put off now will ever run. */
  private exit(): void {
    this.driver.exit?.();
    for (let round = 0; round < EXIT_ROUNDS && this.replica.hasPending && !this.closed; round++) {
      this.endPause();
      this.reading = true;
      this.review();
      this.replica.send();
      this.read(Infinity, Infinity);
    }
  }
}
