import { ticker, workSlice, type Clock, type Timer } from "../platform/clock.js";
import type { Runtime } from "../platform/runtime.js";
import type { Span } from "../data/bytes.js";
import type { Segments } from "../data/path.js";
import { readCopy } from "../data/read.js";
import { Diagnostics } from "../platform/diagnostics.js";
import { closedError, type StorageError } from "../api/errors.js";
import type { Settings } from "../api/options.js";
import type { Stats } from "../api/types.js";
import { Crowding } from "./crowding.js";
import { Decoded } from "./decoded.js";
import { Eviction } from "./eviction.js";
import { Hints } from "./hints.js";
import { Dispatcher, Listeners } from "./listeners.js";
import { Goal, type LogLink, type LogRecord, type Subscriber } from "./log-link.js";
import { Machine } from "./machine.js";
import { Membership, type Emit } from "./membership.js";
import { encodeBatch, Kind, NO_PATH, operation, type Operation, type Result } from "./operation.js";
import { isWrite, Outbox } from "./outbox.js";
import { NO_KEYS, Overlay } from "./overlay.js";
import { mend } from "./lost-history.js";
import { isBounded } from "./roster.js";
import { Shedding } from "./shedding.js";
import { State } from "./state.js";
import { Watchdog } from "./watchdog.js";
import { ChangeObserver } from "./change-observer.js";

const TICK_MS = 100;
/** Most steps of a repack in one slice, and what one moves. */
const SLICE_STEPS = 64;
const REPACK_STEP_BYTES = 16 * 1024;
/** A smaller difference in the log's clock is noise. */
const CALIBRATION_STEP_MS = 5;
/** How often one callback may send ahead of its end. */
const HASTY_SENDS = 16;

/** Where a replica's news goes. These are called outside the state machine. */
export interface Owner {
  emit: Emit;
  report(error: unknown): void;
  stats(): Stats;
}

/** One handle's copy of the store, between its caller and the log: writes go out, records come in. */
export class Replica implements Subscriber {
  readonly id: string;
  readonly clock: Clock;
  state = new State();
  readonly outbox = new Outbox();
  readonly overlay = new Overlay(this.state.entries, this.outbox);
  readonly decoded: Decoded = new Decoded(this);
  readonly observer: ChangeObserver = new ChangeObserver(this);
  readonly shedding: Shedding = new Shedding(this);
  readonly dispatcher: Dispatcher;
  readonly listeners: Listeners;
  readonly membership: Membership;
  readonly watchdog: Watchdog;
  readonly hints: Hints;
  readonly crowding: Crowding;
  readonly diagnostics: Diagnostics;
  /** Present once any member has a bound. */
  eviction: Eviction | undefined = undefined;
  /** The log's clock less this host's. */
  skewMs = 0;
  /** Hears when one of this handle's claims changes; without a number, when any may have. */
  onClaim: (number?: number, value?: Span) => void = () => {};

  private machine: Machine = new Machine(this.state, this.observer);
  readonly log: LogLink;
  private readonly timer: Timer;
  /** It goes from a wish to a record that is on its way, and ends when that is applied or lost. */
  private renewal: "wanted" | "sent" | undefined;
  private hastySends = 0;
  private lastReported = "";
  private stopped = false;

  constructor(
    runtime: Runtime,
    readonly settings: Settings,
    private readonly owner: Owner,
    openLog: (subscriber: Subscriber) => LogLink,
  ) {
    const { metadata, maxSize, maxBytes, timeout, gcInterval } = settings;
    this.id = runtime.randomId();
    this.clock = runtime.clock;
    this.crowding = new Crowding(settings);
    this.dispatcher = new Dispatcher(
      (error) => owner.report(error),
      (callback) => this.clock.soon(callback),
    );
    this.listeners = new Listeners(this.dispatcher);
    const handle = { name: settings.name, path: settings.path, member: this.id };
    this.diagnostics = new Diagnostics(handle, (task) => this.dispatcher.post(task));
    this.hints = new Hints(
      this,
      (hint, ordered) => this.membership.ready && this.log.hint(hint, ordered),
      () => owner.stats(),
    );
    const { pid, hostname, presence } = runtime;
    const emit: Emit = (event, ...args) => this.dispatcher.post(() => owner.emit(event, ...args));
    this.membership = new Membership(
      this.id,
      { pid, hostname, presence, metadata, maxSize, maxBytes },
      this.outbox,
      emit,
      this.diagnostics,
      this.clock,
    );
    const tickMs = Math.max(1, Math.min(TICK_MS, timeout / 8, gcInterval));
    this.timer = ticker(this.clock, tickMs, (ranMs) => this.tick(ranMs));
    this.watchdog = new Watchdog(this.outbox, this.timer, tickMs, timeout, (error) => this.report(error));
    this.trackUse();
    this.log = openLog(this);
  }

  // What the handle asks.

  /** The log's clock, for reads. */
  readonly now = (): number => this.clock.now() + this.skewMs;

  /** The same for a write: never before the last commit time, unless `Date` is faked. */
  logTime(): number {
    const time = this.commitTime();
    return this.isFaked ? this.now() : time;
  }

  /** Asks the log to keep this handle's claims. */
  renew(): void {
    this.renewal ??= "wanted";
    this.log.schedule();
  }

  /** Queues an operation that has no result. */
  write(op: Operation): void {
    if (isWrite(op.kind)) {
      this.shedding.wrote = true;
      this.overlay.write(op);
      this.eviction?.wrote(op, this.settings);
    } else {
      this.outbox.add(op);
    }
    this.queued();
  }

  /** Sends what is queued now, and not at the end of this callback. */
  hasten(): void {
    if (this.membership.ready && this.hastySends++ < HASTY_SENDS) this.sendBatches();
  }

  /** Queues an operation that has a result. With `refusal`, a result of null rejects. */
  call(op: Operation, refusal?: (path: Segments) => StorageError): Promise<Result> {
    const committed = new Promise<Result>((resolve, reject) => {
      if (this.stopped) throw closedError();
      const settle = (result: Result): void =>
        result === null && refusal ? reject(refusal(op.path)) : resolve(result);
      this.outbox.add(op, this.watchdog.call(settle, reject));
      this.awaited();
    });
    // Reads show a record as soon as it is in the log. A barrier waits for the disk too.
    const durable = this.settings.fsync === "always" && this.log.isDirect;
    return durable ? committed.then((result) => this.barrier().then(() => result)) : committed;
  }

  async barrier(goal: Goal = Goal.Sync): Promise<void> {
    await new Promise((resolve, reject) => {
      if (this.stopped) throw closedError();
      this.outbox.addBarrier(goal, this.watchdog.call(resolve, reject));
      this.awaited();
    });
  }

  /** Leaves the roster, once every write is acknowledged. */
  async leave(goal: Goal = Goal.Close): Promise<void> {
    // The last write may have led to an eviction, and a batch that came after the leaving would never be applied.
    this.shedding.isLeaving = true;
    while (this.outbox.operations > 0 && this.membership.hasJoined) await this.barrier();
    this.membership.leaving = true;
    this.review();
    return this.barrier(goal);
  }

  async stop(): Promise<void> {
    this.stopped = this.membership.leaving = this.shedding.isLeaving = true;
    this.setOnline(false);
    this.outbox.giveUp(Infinity, closedError);
    this.timer.cancel();
    await this.log.close();
    this.install(new State());
    this.eviction = undefined;
  }

  /** Where records carry their writers' clocks, a faked one has to be passed along with them. */
  private get isFaked(): boolean {
    return this.log.isDirect && this.clock.isFaked();
  }

  get fakedTime(): number | undefined {
    return this.isFaked ? this.now() : undefined;
  }

  private awaited(): void {
    this.queued(true);
    if (!this.membership.online) this.log.hurry();
  }

  queued(isAwaited = false): void {
    if (this.outbox.closeIfFull() && this.membership.ready) this.sendBatches();
    this.log.schedule(isAwaited);
  }

  sendBatches(): void {
    // Before the claims, which are of no use without it.
    if (this.renewal === "wanted") {
      this.renewal = "sent";
      this.log.append(0, encodeBatch([operation(Kind.Renew, NO_PATH, this.clock.monotonic() || -1)]), true);
    }
    this.outbox.sendBatches(this.log, this.fakedTime);
  }

  private tick(ranMs: number): void {
    this.watchdog.tick(ranMs);
    workSlice(this.clock, SLICE_STEPS, () => this.state.entries.repack(REPACK_STEP_BYTES));
    this.decoded.tick(ranMs);
    this.commitTime();
    if (!this.membership.ready) return;
    this.hints.tick();
    this.shedding.sweep(1);
  }

  // What the log asks and says.

  get hasJoined(): boolean {
    return this.membership.hasJoined;
  }

  get hasPending(): boolean {
    return this.outbox.operations > 0;
  }

  get isListening(): boolean {
    return !this.listeners.watchers.isEmpty || !this.listeners.subscribers.isEmpty || this.watchdog.holds > 0;
  }

  send(): void {
    this.shedding.wrote = false;
    this.hastySends = 0;
    this.watchdog.review();
    if (!this.membership.ready) return;
    this.hints.reportReads(this.outbox.hasUnaskedBarrier);
    this.sendBatches();
    this.outbox.sendBarriers(this.log);
  }

  commitTime(): number {
    const now = (this.log.isDirect ? this.clock.realNow() : this.clock.now()) + this.skewMs;
    if (now >= this.state.time) return now;
    // This host's clock was set back. The log's runs on from where it was, so TTLs keep their lengths.
    this.adjustClock(this.state.time - now, !this.hasJoined);
    return this.state.time;
  }

  calibrate(commitTime: number): void {
    const ms = Math.round(commitTime - this.now());
    if (Math.abs(ms) >= CALIBRATION_STEP_MS) this.adjustClock(ms, !this.hasJoined);
  }

  /** Before the first join, writes were timed by a guess at the log's clock. */
  private adjustClock(ms: number, retimeWrites: boolean): void {
    this.skewMs += ms;
    if (!retimeWrites || this.outbox.operations === 0) return;
    for (const batch of this.outbox.batches) batch.builder.shiftTimes(ms);
    this.overlay.reset(this.state.entries);
    this.shedding.survey();
  }

  apply(record: LogRecord): number {
    const { observer } = this;
    const own = record.member === this.id;
    observer.begin(own);
    const results = this.machine.apply(record);
    this.watchdog.moved();
    observer.end(results && own && record.counter > this.outbox.acknowledged ? this.acknowledge(results) : NO_KEYS);
    if (observer.rosterIsNew) this.review();
    // A member that has just evicted goes on by itself, and the manager would only name the same victims.
    if (own || this.shedding.wrote || (this.membership.isManager && observer.shed <= 0)) this.shedding.trim();
    if (own && record.counter === 0) this.shedding.swept(observer.expired);
    return Math.max(0, observer.shed);
  }

  claimChanged(number?: number, value?: Span): void {
    if (number === undefined && this.renewal === "sent") this.renewal = undefined;
    this.dispatcher.post(() => this.onClaim(number, value));
  }

  /** Settles the oldest pending batch, and returns the keys that its writes were laid over. */
  private acknowledge(results: Result[]): readonly string[] {
    const keys = this.overlay.acknowledged(this.outbox.acknowledge(results));
    this.watchdog.progressed();
    this.watchdog.review();
    return keys;
  }

  restore(state: State, lost: boolean): void {
    const { outbox, hasJoined } = this;
    const old = this.state;
    const me = state.roster.members.get(this.id);
    while (me && outbox.acknowledged < me.counter && outbox.batches.length > 0) {
      outbox.acknowledge(me.results.find(([counter]) => counter === outbox.acknowledged + 1)?.[1] ?? []);
    }
    this.diagnostics.note(`loaded ${state.entries.roots.size} entries at position ${state.position}`);
    this.install(state);
    this.commitTime();
    this.watchdog.moved();
    const loss = hasJoined && !this.membership.leaving ? mend(old, this, lost) : undefined;
    if (loss) this.report(loss);
    this.shedding.survey(hasJoined ? old.entries.version : Infinity);
    if (hasJoined) this.listeners.resynced((path) => this.readCommitted(path));
    this.dispatcher.post(() => this.onClaim());
    this.watchdog.review();
    this.membership.rewind();
    this.review();
    if (this.shedding.wrote) this.shedding.trim();
  }

  private install(state: State): void {
    this.state = state;
    this.machine = new Machine(state, this.observer);
    this.overlay.reset(state.entries);
  }

  private readCommitted(path: string[]): unknown {
    const { roots } = this.state.entries;
    const read = (at: Segments): unknown => readCopy(roots.get(at[0]), at, this.now);
    return path.length > 0 ? read(path as unknown as Segments) : null;
  }

  setOnline(online: boolean): void {
    this.membership.online = online && !this.stopped;
    if (online) this.watchdog.moved();
    this.review();
  }

  setLinked(linked: boolean): void {
    this.membership.linked = linked;
    this.review();
  }

  setTerm(term: number): void {
    this.membership.term = term;
    this.review();
  }

  reached(barrier: number, error?: StorageError): void {
    this.outbox.reached(barrier, error);
    this.watchdog.review();
  }

  hinted(hint: Buffer): void {
    this.hints.received(hint);
  }

  progressed(): void {
    this.watchdog.progressed();
  }

  postponed(cause: StorageError): void {
    this.watchdog.cause = cause;
  }

  fault(error: StorageError): void {
    this.watchdog.cause = error;
    this.report(error);
  }

  blocked(error: StorageError): void {
    this.fault(error);
    this.outbox.withdrawCalls(false, error);
    this.outbox.giveUp(Infinity, () => error);
    this.watchdog.review();
  }

  /** A fault that lasts is reported once in a while, not at every retry. */
  private report(error: StorageError): void {
    const occasion = `${Math.floor(this.clock.monotonic() / 60_000)} ${error.message}`;
    if (occasion !== this.lastReported) this.dispatcher.post(() => this.owner.report(error));
    this.lastReported = occasion;
  }

  private review(): void {
    const { membership } = this;
    const wasReady = membership.ready;
    this.trackUse();
    const newcomer = membership.review(this.state, this.log);
    if (newcomer && membership.isManager) this.hints.reportHottest();
    if (!membership.ready || wasReady) return;
    this.shedding.sweeps = 0;
    this.renewal &&= "wanted";
    this.queued();
  }

  private trackUse(): void {
    if (this.eviction || !(isBounded(this.settings) || isBounded(this.state.roster.bounds))) return;
    this.eviction = new Eviction(this.overlay, this.now);
    this.shedding.survey();
  }
}
