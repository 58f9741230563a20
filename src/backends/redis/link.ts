// One stretch of contact with Redis, on two connections: one runs the script, the other waits for records. Any doubt
// ends the link, and the next one starts by comparing histories, after which the replica sends everything again.

import { ticker, type Timer } from "../../platform/clock.js";
import { Goal, type LogSettings, type Runtime, type Subscriber } from "../backend.js";
import { Archivist } from "./archivist.js";
import type { Adapter } from "./clients/adapter.js";
import { Restart } from "./faults.js";
import { keysOf } from "./format.js";
import type { Trail } from "./history.js";
import { Lease } from "./lease.js";
import { Line } from "./line.js";
import { Reader } from "./reader.js";
import { judgeDead, judgeSilent } from "./reaper.js";
import { Recovery } from "./recovery.js";
import { Remote, type Status } from "./remote.js";
import { Sender } from "./sender.js";
import { Tail } from "./tail.js";

export const TICK_MS = 250;
const HEARTBEAT_MS = 500;
const SURVEY_MS = 1000;
/** How long a close waits to hand the lease back. */
const FAREWELL_MS = 1000;

/** What `redisBackend` was given. */
export interface Site {
  readonly adapter: Adapter;
  readonly runtime: Runtime;
  readonly prefix: string;
  readonly retainBytes: number;
  readonly guest: boolean;
}

/** What the parts of a link share. */
export interface Context {
  readonly site: Site;
  readonly settings: LogSettings;
  readonly subscriber: Subscriber;
  readonly trail: Trail;
  readonly remote: Remote;
  readonly tail: Tail;
  /** Ends early with the link. */
  readonly sleep: (ms: number) => Promise<void>;
  /** Takes note of the log's clock, as a step sent at `askedAt` read it. */
  readonly calibrate: (time: number, askedAt: number) => void;
}

export class Link {
  /** Resolves to what ended it. */
  readonly ended: Promise<unknown>;
  readonly sender: Sender;
  /** Whether Redis has answered the hello. */
  greeted = false;
  /** For how long the replica has been connected; `undefined` until it is. */
  onlineMs: number | undefined;
  private resolveEnded!: (cause: unknown) => void;
  private stopped = false;
  private caughtUp = false;
  private reaping = false;
  private sinceBeatMs = 0;
  private sinceSurveyMs = 0;
  private deadHolder = "";
  private readonly sleepers = new Set<() => void>();
  private readonly lines: [commands: Line, blocking: Line];
  private readonly remote: Remote;
  private readonly recovery: Recovery;
  private readonly reader: Reader;
  private readonly archivist: Archivist;
  private readonly lease: Lease;
  private readonly timer: Timer;

  constructor(
    private readonly site: Site,
    private readonly subscriber: Subscriber,
    settings: LogSettings,
    trail: Trail,
    patienceMs: number,
  ) {
    const { adapter, runtime, guest } = site;
    const keys = keysOf(site.prefix, settings.name);
    const caller = { name: settings.name, member: subscriber.id, guest, persist: settings.persist };
    this.ended = new Promise((resolve) => (this.resolveEnded = resolve));
    this.lines = [new Line(adapter, keys.meta, patienceMs), new Line(adapter, keys.meta, patienceMs)];
    const remote = (this.remote = new Remote(
      this.lines[0],
      keys,
      caller,
      () => (this.recovery.loading ?? trail).cursor,
    ));
    const tail = new Tail(this.lines[1], keys);
    const context = { site, settings, subscriber, trail, remote, tail, sleep: this.sleep, calibrate: this.calibrate };
    this.recovery = new Recovery(context);
    this.archivist = new Archivist(context);
    this.lease = new Lease(runtime, subscriber);
    this.sender = new Sender((fields) => this.commit(fields), this.stop);
    this.reader = new Reader(tail, remote, trail, subscriber, (record) => {
      // First, or a deposed manager would answer its successor's record by claiming the role again.
      this.lease.review(record.term);
      subscriber.apply(record);
    });
    this.timer = ticker(runtime.clock, Math.min(TICK_MS, settings.gcInterval), (ranMs) => this.tick(ranMs));
    this.run().catch(this.stop);
  }

  barrier(id: number, goal: Goal): void {
    const { subscriber } = this;
    const pass = (): void => {
      if (goal === Goal.Sync) return subscriber.reached(id);
      this.archivist.reach(goal).then((error) => this.stopped || subscriber.reached(id, error), this.stop);
    };
    this.sender.ask((status) => this.reader.after(status, pass));
  }

  /** Hands the lease back, if Redis answers soon, and ends. */
  async close(): Promise<void> {
    if (this.greeted && !this.stopped) {
      const { roster, entries } = this.subscriber.state;
      const limit = this.site.runtime.clock.after(FAREWELL_MS, () => this.stop(new Restart("closed")));
      limit.keepAlive(true);
      // A heartbeat after the farewell would bring this member back.
      this.timer.cancel();
      await this.remote.bye(roster.members.size === 0, entries.roots.size === 0).catch(() => {});
      limit.cancel();
    }
    this.stop(new Restart("closed"));
  }

  private readonly stop = (cause: unknown): void => {
    if (this.stopped) return;
    this.stopped = true;
    this.timer.cancel();
    for (const line of this.lines) line.close(cause);
    for (const wake of this.sleepers) wake();
    this.subscriber.disconnected();
    this.lease.drop();
    this.resolveEnded(cause);
  };

  private async run(): Promise<void> {
    const { recovery, reader, sender } = this;
    await Promise.all(this.lines.map((line) => line.open()));
    const greeting = await recovery.greet();
    this.greeted = true;
    await recovery.align(greeting);
    const reading = reader.run();
    reader.after(greeting, () => {
      this.caughtUp = true;
      // It stands for the lease before it joins, so that a first member is the manager from the start.
      this.deadHolder = this.lease.deadHolder(greeting.holder);
      sender.ask(() => {
        if (this.stopped) return;
        this.onlineMs = 0;
        this.subscriber.connected();
      });
    });
    await reading;
  }

  private async commit(fields: (string | number | Buffer)[]): Promise<Status> {
    const { subscriber, lease } = this;
    const askedAt = this.site.runtime.clock.monotonic();
    const hasLeft = subscriber.hasJoined && !subscriber.state.roster.members.has(subscriber.id);
    this.sinceBeatMs = 0;
    const status = await this.remote.commit(this.caughtUp && !hasLeft, this.deadHolder, fields);
    if (this.stopped) throw new Restart("the link has ended");
    const wasHeld = lease.held;
    this.calibrate(status.time, askedAt);
    lease.answered(status, askedAt);
    if (lease.held && !wasHeld) this.reap();
    return status;
  }

  /** The step ran at some moment between question and answer. The least move that fits this never adds error. */
  private readonly calibrate = (time: number, askedAt: number): void => {
    const tookMs = this.site.runtime.clock.monotonic() - askedAt;
    const aheadMs = this.subscriber.logTime() - time;
    this.subscriber.calibrate(time + Math.max(0, Math.min(aheadMs, tookMs)));
  };

  private readonly sleep = (ms: number): Promise<void> =>
    new Promise((resolve) => {
      if (this.stopped) return resolve();
      const wake = (): void => {
        timer.cancel();
        this.sleepers.delete(wake);
        resolve();
      };
      const timer = this.site.runtime.clock.after(ms, wake);
      this.sleepers.add(wake);
    });

  private tick(ranMs: number): void {
    const { lease, subscriber } = this;
    for (const line of this.lines) line.tick(ranMs);
    if (!this.greeted) return;
    if (this.onlineMs !== undefined) this.onlineMs += ranMs;
    lease.review(subscriber.state.term);
    this.deadHolder = lease.deadHolder(this.remote.status.holder);
    const isVacant = this.deadHolder !== "" || subscriber.state.roster.manager === "";
    // Half a tick early, so that a timer's jitter does not cost a whole one.
    if ((this.sinceBeatMs += ranMs) >= HEARTBEAT_MS - TICK_MS / 2 || isVacant) this.sender.beat();
    if (!lease.held) return;
    this.sinceSurveyMs += ranMs;
    this.reap();
    this.archivist.tick(ranMs).catch(this.stop);
  }

  private reap(): void {
    if (this.reaping) return;
    this.reaping = true;
    this.judge().then((status) => this.reader.after(status, () => (this.reaping = false)), this.stop);
  }

  private async judge(): Promise<Status> {
    const { remote, subscriber, site } = this;
    const verdicts = judgeDead(subscriber.state.roster, site.runtime);
    if (verdicts.length === 0 && this.sinceSurveyMs >= SURVEY_MS) {
      this.sinceSurveyMs = 0;
      const beats = await remote.survey();
      verdicts.push(...judgeSilent(subscriber.state.roster, site.runtime, beats));
      await this.archivist.trim(beats);
    }
    return verdicts.length > 0 ? remote.reap(verdicts) : remote.status;
  }
}
