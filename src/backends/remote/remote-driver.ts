// The driver for a log on a server: one link after another, for as long as the handle is open.

import { messageOf } from "../../api/errors.js";
import type { Driver, LogSettings, Member, Progress, Reader, Saved } from "../../log/driver.js";
import { nextTurn } from "../../platform/clock.js";
import type { Life } from "../../platform/presence.js";
import { Goal } from "../../replica/log-link.js";
import type { RosterEntry } from "../../replica/roster.js";
import { Backoff } from "./backoff.js";
import type { Context, Site } from "./context.js";
import { Restart, unusable } from "./faults.js";
import { Feed } from "./feed.js";
import { FORMAT } from "./format.js";
import { Link } from "./link.js";
import { lifeOf } from "./neighbours.js";
import { Pauses } from "./pauses.js";
import { purge, save, trim } from "./snapshots.js";

/** A snapshot may be what filled the server, so none is begun unasked for this long after. */
const FULL_MS = 5000;
const NOTHING_SAVED: Saved = { position: 0, version: 0, bytes: 0, logBytes: 0, isWanting: false };

export class RemoteDriver implements Driver {
  readonly isDirect = false;
  readonly isLogDurable = true;
  /** Longer than a partition that an application sits out, and short enough that replaced hosts do not pile up. */
  readonly forgetMs = 600_000;
  private readonly feed: Feed;
  private readonly pauses: Pauses;
  private readonly running: Promise<void>;
  private link: Link | undefined;
  private closed = false;
  /** Whether this link has been given one of the handle's own batches. */
  private hasSent = false;
  private mayHurry = false;
  private full: { cause: unknown; until: number } | undefined;

  constructor(
    private readonly site: Site,
    private readonly member: Member,
    private readonly settings: LogSettings,
  ) {
    this.feed = new Feed(() => member.wake());
    this.pauses = new Pauses(site.runtime.clock);
    this.running = this.run();
  }

  get isReady(): boolean {
    return this.link?.onlineMs !== undefined && !this.link.stopped;
  }

  get term(): number {
    return this.isReady ? this.link!.term : 0;
  }

  get saved(): Saved {
    if (!this.isReady) return NOTHING_SAVED;
    const { format, version, bytes, cursor } = this.link!.context.steps.status.saved;
    const logBytes = Math.max(0, this.feed.cursor!.bytes - cursor.bytes);
    return { position: cursor.position, version, bytes, logBytes, isWanting: format < FORMAT && logBytes > 0 };
  }

  append(counter: number, payload: Buffer): void {
    this.hasSent ||= counter > 0;
    if (this.isReady) this.link!.append(counter, payload);
  }

  read(reader: Reader): Progress {
    return this.feed.read(reader);
  }

  confirm(done: () => void): void {
    if (this.isReady) this.link!.confirm(done);
  }

  hint(hint: Buffer): void {
    if (this.isReady) this.link!.hint(hint);
  }

  listen(): void {
    this.link?.tail.hurry();
  }

  hurry(): void {
    if (this.mayHurry) this.pauses.end();
  }

  save(goal: Goal): Promise<void> {
    const { full, site } = this;
    const isTooSoon = goal === Goal.Sync && full && site.runtime.clock.monotonic() < full.until;
    return isTooSoon ? Promise.reject(unusable(site.server, full.cause)) : this.attempt(save);
  }

  trim(isPurge: boolean): Promise<void> {
    return this.attempt(isPurge ? purge : trim);
  }

  silentMs(member: string): number {
    return this.link?.silentMs(member) ?? 0;
  }

  lifeOf({ id, profile }: RosterEntry): Life {
    const life = lifeOf(profile, this.site.runtime);
    if (life === "dead") this.link?.dead.add(id);
    return life;
  }

  tick(ranMs: number): void {
    this.link?.tick(ranMs);
  }

  async close(): Promise<void> {
    this.closed = true;
    this.pauses.end();
    // The replica is not to be called from inside this method.
    await Promise.resolve();
    await this.link?.close();
    await this.running;
  }

  /** Work that the server turns down is given up, because the log may still work. Any other failure ends the link. */
  private async attempt(work: (context: Context) => Promise<void>): Promise<void> {
    const link = this.isReady ? this.link : undefined;
    try {
      if (!link) throw new Restart("the connection is lost");
      await work(link.context);
    } catch (cause) {
      if (this.classify(cause) === "unreachable") link?.stop(cause);
      else await link?.context.steps.discard().catch(link.stop);
      throw unusable(this.site.server, cause);
    }
  }

  private classify(cause: unknown): string {
    const { server, runtime } = this.site;
    const trouble = server.troubleOf(cause);
    if (trouble === "full") this.full = { cause, until: runtime.clock.monotonic() + FULL_MS };
    return trouble;
  }

  private async run(): Promise<void> {
    const { site, member, settings, feed } = this;
    const { replica } = member;
    const backoff = new Backoff();
    await nextTurn(site.runtime.clock);
    const committed = (): number => replica.state.roster.members.get(replica.id)?.counter ?? 0;
    while (!this.closed) {
      const before = committed();
      const link = (this.link = new Link(site, member, settings, feed, backoff.patienceMs));
      this.hasSent = false;
      const cause = await link.ended;
      this.link = undefined;
      if (this.closed) return;
      replica.diagnostics.note(`the link to ${site.server.name} ended: ${messageOf(cause)}`);
      const { greeted, onlineMs } = link;
      const next = backoff.after({ cause, greeted, onlineMs, isFutile: this.hasSent && committed() === before });
      const isRefused = this.classify(cause) === "refused";
      const error = unusable(site.server, cause);
      // Trying again is unlikely to help the calls that wait.
      this.mayHurry = next.isFault && (error.code !== "ERR_IO" || (isRefused && !replica.hasJoined));
      if (this.mayHurry) replica.blocked(error);
      else if (next.isFault) replica.fault(error);
      if (!this.closed) await this.pauses.sleep(next.pauseMs);
    }
  }
}
