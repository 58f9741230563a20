// One stretch of contact with the server. Any doubt ends the link, and the next one starts by comparing histories,
// after which the replica sends everything again.

import type { LogSettings, Member } from "../../log/driver.js";
import { SILENCE_MS } from "../../replica/log-link.js";
import type { Context, Site } from "./context.js";
import { Faults, Restart } from "./faults.js";
import type { Feed } from "./feed.js";
import { lifeOf } from "./neighbours.js";
import { Opening } from "./opening.js";
import { Pauses } from "./pauses.js";
import { Sender } from "./sender.js";
import { LEASE_MS } from "./server.js";
import { Steps, type Status } from "./steps.js";
import { Tail } from "./tail.js";

/** Half a tick early, so that a timer's jitter does not cost a whole one. */
const HEARTBEAT_MS = 375;
const SURVEY_MS = 875;
/** A manager that hears nothing steps down this long before another may take its place. */
const LEASE_MARGIN_MS = 500;
/** How long a close waits to hand the lease back. */
const FAREWELL_MS = 1000;

export class Link {
  /** Resolves to what ended it. */
  readonly ended: Promise<unknown>;
  readonly context: Context;
  readonly tail: Tail;
  /** Members known to have died, whose heartbeats and drafts the server still holds. */
  readonly dead = new Set<string>();
  /** Whether the server has answered the hello. */
  greeted = false;
  /** For how long it has taken appends; `undefined` until it does. */
  onlineMs: number | undefined;
  stopped = false;
  private resolveEnded!: (cause: unknown) => void;
  private readonly sender: Sender;
  private readonly pauses: Pauses;
  private isReadOnly = false;
  private isClosing = false;
  private caughtUp = false;
  private lease = { term: 0, until: 0 };
  /** The lease's holder, if its process is known to have died. */
  private deadHolder = "";
  private sinceBeatMs = 0;
  private sinceSurveyMs = 0;
  /** For the manager: how long each member had been silent at the last survey. */
  private silences = new Map<string, number>();

  constructor(
    site: Site,
    private readonly member: Member,
    { name, persist }: LogSettings,
    feed: Feed,
    patienceMs: number,
  ) {
    const { replica } = member;
    const channel = site.server.channel(name, patienceMs);
    const faults = new Faults(site.server, name);
    const steps = new Steps(channel, faults, { member: replica.id, guest: site.guest, persist }, feed, this.calibrate);
    const sleep = (ms: number): Promise<void> => (this.stopped ? Promise.resolve() : this.pauses.sleep(ms));
    this.ended = new Promise((resolve) => (this.resolveEnded = resolve));
    this.pauses = new Pauses(site.runtime.clock);
    this.context = { site, replica, feed, channel, steps, faults, sleep };
    this.sender = new Sender(channel.window, (fields) => this.commit(fields), this.stop);
    this.tail = new Tail(this.context, () => this.sender.isBusy);
    this.run().catch(this.stop);
  }

  get term(): number {
    return this.context.site.runtime.clock.monotonic() < this.lease.until ? this.lease.term : 0;
  }

  silentMs(member: string): number {
    return this.silences.get(member) ?? 0;
  }

  append(counter: number, payload: Buffer): void {
    if (this.isReadOnly)
      return this.context.site.runtime.clock.soon(() => this.stop(this.context.faults.notMigrated()));
    this.sender.append(counter, payload);
    this.tail.hurry();
  }

  hint(hint: Buffer): void {
    if (!this.isReadOnly) this.sender.hint(hint);
  }

  confirm(done: () => void): void {
    this.sender.ask((status) => this.tail.after(status, done));
  }

  tick(ranMs: number): void {
    const { channel, replica } = this.context;
    channel.tick(ranMs);
    // A heartbeat after the farewell would bring this member back.
    if (!this.greeted || this.isClosing) return;
    if (this.onlineMs !== undefined) this.onlineMs += ranMs;
    this.lookAtHolder();
    const isVacant = replica.state.roster.manager === "" || this.deadHolder !== "";
    if ((this.sinceBeatMs += ranMs) >= HEARTBEAT_MS || isVacant) this.sender.beat();
    if (this.term === 0) this.silences.clear();
    else if ((this.sinceSurveyMs += ranMs) >= SURVEY_MS || this.dead.size > 0) this.survey().catch(this.stop);
  }

  /** Hands the lease back, if the server answers soon, and ends. */
  async close(): Promise<void> {
    const { replica, site, steps } = this.context;
    this.isClosing = true;
    if (this.greeted && !this.stopped && !this.isReadOnly) {
      const { roster, entries } = replica.state;
      const limit = site.runtime.clock.after(FAREWELL_MS, () => this.stop(new Restart("closed")));
      limit.keepAlive(true);
      await steps.bye(roster.members.size === 0, entries.roots.size === 0, [...this.dead]).catch(() => {});
      limit.cancel();
    }
    this.stop(new Restart("closed"));
  }

  readonly stop = (cause: unknown): void => {
    if (this.stopped) return;
    this.stopped = true;
    this.context.channel.close(cause);
    this.context.feed.cancel(cause);
    this.pauses.end();
    this.tail.hurry();
    this.resolveEnded(cause);
    this.member.wake();
  };

  private async run(): Promise<void> {
    const opening = new Opening(this.context);
    await this.context.channel.open();
    const greeting = await opening.greet();
    this.greeted = true;
    this.isReadOnly = greeting.oldMembers !== undefined;
    await opening.align(greeting);
    const following = this.tail.run();
    this.tail.after(greeting, () => {
      this.caughtUp = true;
      this.lookAtHolder();
      // It stands for the lease before it joins, so that a first member is the manager from the start.
      this.sender.ask(() => {
        this.onlineMs = 0;
        this.member.wake();
      });
    });
    await following;
  }

  private async commit(fields: (string | number | Buffer)[]): Promise<Status> {
    const { replica, site, steps } = this.context;
    if (this.isClosing) return steps.status;
    const askedAt = site.runtime.clock.monotonic();
    const hasLeft = replica.hasJoined && !replica.state.roster.members.has(replica.id);
    const stands = this.caughtUp && !hasLeft && !this.isReadOnly;
    this.sinceBeatMs = 0;
    const status = await steps.commit(stands, this.deadHolder, fields);
    if (this.stopped) throw new Restart("the link has ended");
    const before = this.term;
    this.lease = { term: status.holder === replica.id ? status.term : 0, until: askedAt + LEASE_MS - LEASE_MARGIN_MS };
    if (this.term !== before) this.member.wake();
    return status;
  }

  private lookAtHolder(): void {
    const { replica, site, steps } = this.context;
    const { holder } = steps.status;
    const profile = holder === replica.id ? undefined : replica.state.roster.members.get(holder)?.profile;
    const isDead = this.dead.has(holder) || (profile !== undefined && lifeOf(profile, site.runtime) === "dead");
    this.deadHolder = isDead ? holder : "";
  }

  private async survey(): Promise<void> {
    const { replica, steps } = this.context;
    const { members } = replica.state.roster;
    // One that is not on the roster died before it had joined, or after it had left.
    const strays = [...steps.beats].filter(([id, { silentMs }]) => silentMs >= SILENCE_MS && !members.has(id));
    const gone = [...this.dead, ...strays.map(([id]) => id)];
    const passedMs = this.sinceSurveyMs;
    this.dead.clear();
    this.sinceSurveyMs = 0;
    await steps.survey(gone);
    // A heartbeat that the server has lost proves no silence, so that is counted from now.
    const silenceOf = (id: string): number => steps.beats.get(id)?.silentMs ?? this.silentMs(id) + passedMs;
    this.silences = new Map([...members.keys()].map((id) => [id, silenceOf(id)]));
  }

  /** The step ran at some moment between question and answer. The least move that fits this never adds error. */
  private readonly calibrate = (): ((time: number) => void) => {
    const { replica, site } = this.context;
    const askedAt = site.runtime.clock.monotonic();
    return (time) => {
      const tookMs = site.runtime.clock.monotonic() - askedAt;
      replica.calibrate(time + Math.max(0, Math.min(replica.commitTime() - time, tookMs)));
    };
  };
}
