// A handle's way to the log in Redis: one link after another, for as long as the handle is open.

import { nextTurn } from "../../clock.js";
import { messageOf } from "../../errors.js";
import type { Goal, Log, LogSettings, Subscriber } from "../backend.js";
import { isRefusal, redisError, Restart, Silence } from "./faults.js";
import { Trail } from "./history.js";
import { PATIENCE_MS } from "./line.js";
import { Link, type Site } from "./link.js";

const RETRY_MS = { first: 25, last: 500 };
/** A link that has worked for this long shows that the trouble before it is over. */
const STEADY_MS = 1000;
const MOST_PATIENCE_MS = 16 * PATIENCE_MS;

export class RedisLog implements Log {
  private link: Link | undefined;
  private closed = false;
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
    await nextTurn(site.runtime.clock);
    for (let failures = 0, patienceMs = PATIENCE_MS; !this.closed; failures++) {
      const link = (this.link = new Link(site, subscriber, settings, trail, patienceMs));
      const cause = await link.ended;
      this.link = undefined;
      if (this.closed) return;
      subscriber.diagnostics.note(`the link to Redis ended: ${messageOf(cause)}`);

      const onlineMs = link.onlineMs ?? 0;
      if (onlineMs >= STEADY_MS) failures = 0;
      // A large value on a slow network looks like silence, and would do so at every attempt.
      if (onlineMs > 2 * patienceMs) patienceMs = PATIENCE_MS;
      else if (cause instanceof Silence && link.greeted) patienceMs = Math.min(2 * patienceMs, MOST_PATIENCE_MS);

      const isBlip = link.onlineMs !== undefined && failures === 0 && !(cause instanceof Silence);
      const isBlocked = !(cause instanceof Restart) && !isBlip && this.report(cause);
      await this.sleep(Math.min(RETRY_MS.first * 2 ** failures, RETRY_MS.last), isBlocked);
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
