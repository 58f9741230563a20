// What a member does before it follows the log: make its replica and Redis agree on one history.
//
// While the keys fit together, Redis is right, and a replica that has seen something else is replaced. When they do
// not, the member that has seen the most writes them afresh, and that keeps counters, locks and pending writes exact.

import { Machine } from "../../replica/machine.js";
import { emptyState } from "../../replica/snapshot.js";
import type { State } from "../../replica/state.js";
import type { LogRecord } from "../backend.js";
import { damaged, loss, Restart } from "./faults.js";
import type { Cursor, Label } from "./format.js";
import { compare } from "./history.js";
import type { Context } from "./link.js";
import type { Greeting, Wreck } from "./remote.js";
import { readSnapshot, Unreadable, writeDraft } from "./snapshots.js";
import { follow, type Follower } from "./tail.js";

/** How long a rebuild waits for a member that has seen more. Each notices within a heartbeat or a retry. */
const REBUILD_GRACE_MS = 1000;
/** How long a newcomer leaves a broken store to the members that may still hold it. */
const SALVAGE_AFTER_MS = 3000;
const POLL_MS = 50;

interface Source {
  readonly state: State;
  readonly cursor: Cursor;
}

export class Recovery {
  /** The place of a state that is being loaded. Heartbeats name it, so that the log after it is kept. */
  loading: Follower | undefined;

  constructor(private readonly context: Context) {}

  /** Resolves when Redis holds a whole store. */
  async greet(): Promise<Greeting> {
    const { remote, subscriber, site, sleep, calibrate } = this.context;
    const { runtime } = site;
    const since = runtime.clock.monotonic();
    for (let seen; ;) {
      const askedAt = runtime.clock.monotonic();
      const found = await remote.hello(runtime.randomId());
      calibrate(found.time, askedAt);
      if ("build" in found) return found;
      const mayRebuild = subscriber.hasJoined || this.mayCreate(found) || askedAt - since >= SALVAGE_AFTER_MS;
      const other = mayRebuild ? await this.rebuild(found) : "";
      if (other === undefined) continue;
      if (other !== seen) subscriber.progressed();
      seen = other;
      await sleep(POLL_MS);
    }
  }

  /** Leaves the replica at a place from which the log goes on. */
  async align(greeting: Greeting): Promise<void> {
    const { subscriber, trail, settings } = this.context;
    const old = subscriber.state;
    const known = trail.cursor && old.origin === greeting.origin && !trail.forked;
    const standing = known ? compare(trail.cursor!, greeting) : "lost";
    const loaded = standing === "continues" ? undefined : await this.load(greeting);

    if (subscriber.hasJoined && !(loaded && showsLoss(old, loaded.state, subscriber.id))) {
      if (standing === "lost") subscriber.fault(loss(settings.name, "The latest writes are undone."));
      else if (trail.build !== greeting.build) subscriber.fault(loss(settings.name, "A member has saved it again."));
    }
    trail.build = greeting.build;
    this.loading = undefined;
    if (loaded === undefined) return;
    trail.cursor = loaded.cursor;
    trail.forked = false;
    subscriber.restore(loaded.state);
  }

  private async load({ saved, position }: Greeting): Promise<Source> {
    const { remote } = this.context;
    try {
      const source = await this.replay(saved, position);
      if (source.cursor.position < position) throw new Restart("the log changed while it was read");
      return source;
    } catch (cause) {
      if (!(cause instanceof Unreadable)) throw cause;
      await remote.condemn(saved);
      throw new Restart(cause.message);
    }
  }

  /** A snapshot with the log after it, up to `position` or as far as it goes. */
  private async replay(saved: Label, position: number): Promise<Source> {
    const { remote, subscriber } = this.context;
    const loading = (this.loading = { cursor: saved.cursor, forked: false });
    const machine = new Machine(await readSnapshot(remote, saved, () => subscriber.progressed()));
    await this.drain(loading, position, (record) => machine.apply(record));
    if (loading.forked && position < Infinity) throw new Unreadable("its log does not follow its snapshot");
    return { state: machine.state, cursor: loading.cursor };
  }

  private async drain(follower: Follower, position: number, apply: (record: LogRecord) => unknown): Promise<void> {
    const { tail, subscriber } = this.context;
    while (follower.cursor!.position < position) {
      const items = await tail.read(follower.cursor!.position);
      if (items.length === 0 || follow(follower, items, apply) !== undefined) return;
      subscriber.progressed();
    }
  }

  /** Creates the store or writes it afresh. If another member is doing so, returns how far that one is. */
  private async rebuild(wreck: Wreck): Promise<string | undefined> {
    const { remote, subscriber, trail, site, settings, sleep } = this.context;
    const { hasJoined } = subscriber;
    const { runtime } = site;
    if (hasJoined) await this.drain(trail, Infinity, (record) => subscriber.apply(record));
    const id = runtime.randomId();
    const other = await remote.begin(id, hasJoined ? subscriber.state.position + 1 : 0);
    if (other !== undefined) return other;

    const graceEnd = runtime.clock.monotonic() + REBUILD_GRACE_MS;
    const source = hasJoined ? { state: subscriber.state, cursor: trail.cursor! } : await this.salvage(wreck);
    const label = await writeDraft(remote, id, source, () => subscriber.progressed());
    if (hasJoined) await sleep(Math.max(0, graceEnd - runtime.clock.monotonic()));
    await remote.rebuild(label, source.state);
    if (hasJoined) trail.forked = false;
    else if (!wreck.isEmpty) {
      const outcome = wreck.saved ? "It goes on from what was left." : "It starts again empty.";
      subscriber.fault(loss(settings.name, `No running member held it. ${outcome}`));
    }
    return undefined;
  }

  /** A guest that has been looking on leaves a store that vanished to its members. */
  private mayCreate({ isEmpty }: Wreck): boolean {
    return isEmpty && !(this.context.site.guest && this.context.trail.cursor);
  }

  /** What a newcomer can make of the keys that are left. It replaces nothing that might still be read. */
  private async salvage(wreck: Wreck): Promise<Source> {
    const { saved } = wreck;
    const { remote, site, settings } = this.context;
    try {
      if (site.guest && !this.mayCreate(wreck)) throw new Unreadable("some of its keys are missing or unreadable");
      if (saved) return await this.replay(saved, Infinity);
    } catch (cause) {
      if (!(cause instanceof Unreadable)) throw cause;
      await remote.discard();
      throw damaged(settings.name, cause.message);
    } finally {
      this.loading = undefined;
    }
    const origin = site.runtime.randomId();
    return { state: emptyState(origin), cursor: { position: 0, bytes: 0, era: `0:${origin}`, fingerprint: origin } };
  }
}

/** Whether the replica will see, and report, that `next` lacks something of `old`. */
function showsLoss(old: State, next: State, member: string): boolean {
  const counter = (state: State): number => state.roster.members.get(member)?.counter ?? NaN;
  return next.origin !== old.origin || next.position < old.position || counter(next) < counter(old);
}
