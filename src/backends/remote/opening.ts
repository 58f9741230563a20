// What a link does before it follows the log: make the replica and the server agree on one history.
//
// While the store's parts fit together, the server is right, and a replica that has seen something else is replaced.
// When they do not, the member that has seen the most writes them afresh, and that keeps counters, locks and pending
// writes exact.

import { SILENCE_MS } from "../../replica/log-link.js";
import { emptyState } from "../../replica/snapshot.js";
import type { Context } from "./context.js";
import { Restart, Unreadable } from "./faults.js";
import type { Label } from "./format.js";
import { compare } from "./history.js";
import { lifeOf } from "./neighbours.js";
import { writeDraft } from "./snapshots.js";
import type { Beat, Greeting, Wreck } from "./steps.js";

/** Within this time a running member notices what has happened: by a heartbeat, or by a retry. */
const NOTICE_MS = 1000;
/** How long a newcomer leaves a broken store to the members that may still hold it. */
const SALVAGE_AFTER_MS = 3000;
const POLL_MS = 50;

export class Opening {
  /** The snapshot that a newcomer has loaded from a broken store. */
  private salvaged: string | undefined;

  constructor(private readonly context: Context) {}

  /** Resolves when the server holds a whole store: of this format, or one that this member may only read. */
  async greet(): Promise<Greeting> {
    const { steps, replica, site, feed, faults, sleep } = this.context;
    const { clock } = site.runtime;
    let since = clock.monotonic();
    let [isOld, wasOld] = [false, false];
    for (let seen, silentMs; ;) {
      const found = await steps.hello(site.runtime.randomId(), silentMs);
      if ("build" in found && !(found.oldMembers && site.migrate)) return found;
      if (isOld !== "build" in found) since = clock.monotonic();
      isOld = "build" in found;
      wasOld ||= isOld;
      const waitedMs = clock.monotonic() - since;
      if ("build" in found) {
        silentMs = await this.silenceOfOld(found, found.oldMembers!, waitedMs);
        if (silentMs !== undefined) continue;
        replica.postponed(faults.stillInUse());
      } else {
        // A store that vanishes under the eyes of one that only looks on is left to its members.
        const isNew = found.isEmpty && !wasOld && !(site.guest && feed.cursor);
        const mayRebuild = replica.hasJoined || isNew || waitedMs >= SALVAGE_AFTER_MS;
        const other = mayRebuild ? await this.rebuild(found, isNew) : "";
        if (other === undefined) continue;
        if (other !== seen) replica.progressed();
        seen = other;
      }
      await sleep(POLL_MS);
    }
  }

  /** Leaves the replica at a place from which the log goes on. */
  async align(greeting: Greeting): Promise<void> {
    const { replica, feed, faults, steps } = this.context;
    const known = feed.cursor && replica.state.origin === greeting.origin && !feed.forked;
    const standing = known ? compare(feed.cursor!, greeting) : "lost";
    try {
      if (standing !== "continues" || feed.loading) {
        await this.load(greeting.saved, greeting.position, standing === "lost");
      }
    } catch (cause) {
      if (!(cause instanceof Unreadable)) throw cause;
      await steps.condemn(greeting.saved);
      throw new Restart(cause.message);
    }
    const isRebuilt = replica.hasJoined && standing !== "lost" && feed.build !== greeting.build;
    if (isRebuilt) replica.fault(faults.loss("A member has saved it again."));
    feed.build = greeting.build;
  }

  /** A snapshot with the log after it, up to `position` or as far as it goes. */
  private async load(saved: Label, position: number, lost: boolean): Promise<void> {
    const { steps, feed, replica } = this.context;
    await feed.beginLoad(saved, lost);
    let from = 0;
    do {
      const chunks = await steps.read(saved, from);
      await feed.chunks(saved, from, chunks);
      from += chunks.length;
      replica.progressed();
    } while (from < saved.chunks);
    const gap = await this.catchUp(position);
    if (position < Infinity && feed.loading!.position < position) {
      throw gap === "forked"
        ? new Unreadable("its log does not follow its snapshot")
        : new Restart("the log changed while it was read");
    }
    await feed.endLoad();
  }

  private async catchUp(position: number): Promise<string | undefined> {
    const { channel, feed, replica } = this.context;
    while (feed.place!.position < position) {
      const records = await channel.read(feed.place!.position);
      const gap = await feed.records(records);
      if (records.length === 0 || gap) return gap;
      replica.progressed();
    }
    return undefined;
  }

  /** If the members of the earlier release have all gone: for how long they have been silent. */
  private async silenceOfOld(found: Greeting, beats: Map<string, Beat>, waitedMs: number): Promise<number | undefined> {
    const { replica, site } = this.context;
    const leastMs = Math.min(SILENCE_MS, ...[...beats.values()].map(({ silentMs }) => silentMs));
    if (beats.size === 0) return leastMs;
    // Their silence may be that of a server which has only just come back.
    if (Math.min(leastMs, waitedMs) < NOTICE_MS) return undefined;
    await this.align(found);
    await this.catchUp(found.position);
    const hasGone = ([id, { silentMs }]: [string, Beat]): boolean => {
      const member = replica.state.roster.members.get(id);
      const life = member ? lifeOf(member.profile, site.runtime) : "unknown";
      return life === "dead" || (life === "unknown" && silentMs >= SILENCE_MS);
    };
    return [...beats].every(hasGone) ? leastMs : undefined;
  }

  /** Creates the store or writes it afresh. If another member is doing so, returns how far that one is. */
  private async rebuild(wreck: Wreck, isNew: boolean): Promise<string | undefined> {
    const { steps, replica, feed, site, faults, sleep } = this.context;
    const { hasJoined } = replica;
    const { clock, randomId } = site.runtime;
    if (!hasJoined && !isNew) await this.salvage(wreck);
    else if (hasJoined && !feed.loading) await this.catchUp(Infinity);
    const id = randomId();
    const other = await steps.begin(id, hasJoined ? replica.state.position + 1 : 0);
    if (other !== undefined) return other;

    const graceEnd = clock.monotonic() + NOTICE_MS;
    const isEmpty = !hasJoined && !wreck.saved;
    const state = isEmpty ? emptyState(id) : replica.state;
    const cursor = isEmpty ? { position: 0, bytes: 0, era: `0:${id}`, fingerprint: id } : feed.cursor!;
    const label = await writeDraft(this.context, id, state, cursor);
    // A member that has seen more may yet take the draft's place.
    if (hasJoined) await sleep(Math.max(0, graceEnd - clock.monotonic()));
    await steps.rebuild(label, state);
    if (hasJoined) feed.forked = false;
    else if (!wreck.isEmpty) {
      const outcome = wreck.saved ? "It goes on from what was left." : "It starts again empty.";
      replica.fault(faults.loss(`No running member held it. ${outcome}`));
    }
    return undefined;
  }

  /** Loads what is left. A newcomer replaces nothing that might still be read. */
  private async salvage({ saved }: Wreck): Promise<void> {
    const { site, faults } = this.context;
    if (site.guest) throw faults.damaged(`some of its ${site.server.words.parts} are missing or unreadable`);
    try {
      if (saved && saved.id !== this.salvaged) await this.load(saved, Infinity, false);
      this.salvaged = saved?.id;
    } catch (cause) {
      throw cause instanceof Unreadable ? faults.damaged(cause.message) : cause;
    }
  }
}
