// A handle's way to the log in Redis: one link after another, for as long as the handle is open.

import { nextTurn } from "../../platform/clock.js";
import { messageOf } from "../../api/errors.js";
import type { Goal, Log, LogSettings, Subscriber } from "../backend.js";
import { Backoff } from "./backoff.js";
import { isRefusal, redisError } from "./faults.js";
import { Trail } from "./history.js";
import { Link, type Site } from "./link.js";

export class RedisLog implements Log {
  private link: Link | undefined;
  private closed = false;
  /** Whether this link has been given one of the handle's own batches. */
  private hasSent = false;
  /** The pause between attempts, if one is under way. */
  private pause: { end(): void; mayHurry: boolean } | undefined;
  private readonly running: Promise<void>;

  constructor(
    private readonly site: Site,
    private readonly subscriber: Subscriber,
    private readonly settings: LogSettings,
  ) {
    this.running = this.run();
  }

  append(counter: number, payload: Buffer): void {
    this.hasSent ||= counter > 0;
    this.link?.sender.append(counter, payload);
  }

  barrier(id: number, goal: Goal): void {
    this.link?.barrier(id, goal);
  }

  hint(hint: Buffer): void {
    this.link?.sender.hint(hint);
  }

  hurry(): void {
    if (this.pause?.mayHurry) this.pause.end();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.pause?.end();
    // The replica is not to be called from inside this method.
    await Promise.resolve();
    await this.link?.close();
    await this.running;
  }

  private async run(): Promise<void> {
    const { site, subscriber, settings } = this;
    const trail = new Trail();
    const backoff = new Backoff();
    await nextTurn(site.runtime.clock);
    const committed = (): number => subscriber.state.roster.members.get(subscriber.id)?.counter ?? 0;
    while (!this.closed) {
      const before = committed();
      const link = (this.link = new Link(site, subscriber, settings, trail, backoff.patienceMs));
      this.hasSent = false;
      const cause = await link.ended;
      this.link = undefined;
      if (this.closed) return;
      subscriber.diagnostics.note(`the link to Redis ended: ${messageOf(cause)}`);
      const { greeted, onlineMs } = link;
      const next = backoff.after({ cause, greeted, onlineMs, isFutile: this.hasSent && committed() === before });
      await this.sleep(next.pauseMs, next.isFault && this.report(cause));
    }
  }

  /** Returns whether the waiting calls were rejected, because trying again is unlikely to help them. */
  private report(cause: unknown): boolean {
    const { subscriber } = this;
    const error = redisError(cause);
    const isBlocked = error.code !== "ERR_IO" || (isRefusal(cause) && !subscriber.hasJoined);
    if (isBlocked) subscriber.blocked(error);
    else subscriber.fault(error);
    return isBlocked;
  }

  private sleep(ms: number, mayHurry: boolean): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        timer.cancel();
        this.pause = undefined;
        resolve();
      };
      const timer = this.site.runtime.clock.after(ms, end);
      this.pause = { end, mayHurry };
      if (this.closed) end();
    });
  }
}
