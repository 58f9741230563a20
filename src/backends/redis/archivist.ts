// Writes snapshots and trims the log behind them. The manager does so unasked. Any member does so for its own
// barriers, which is safe because the script takes only a snapshot that is newer and lies on the log.

import type { StorageError } from "../../api/errors.js";
import { Goal, SILENCE_MS } from "../backend.js";
import { isOutOfMemory, isRefusal, redisError } from "./faults.js";
import type { Context } from "./link.js";
import type { Beat } from "./remote.js";
import { writeDraft } from "./snapshots.js";

const MiB = 1024 * 1024;
/** The log may grow to the snapshot's size, or to this, before a new snapshot replaces it. */
const LOG_BYTES = 32 * MiB;
/** The last member to close writes a snapshot this small just to leave the log short. */
const CHEAP_SNAPSHOT_BYTES = 4 * MiB;
/** How long a purge lets the others read what it is about to remove. */
const PURGE_GRACE_MS = 1500;
const POLL_MS = 25;
const RETRY_MS = 5000;
const NO_RANK = -1;

export class Archivist {
  private tasks: Promise<unknown> = Promise.resolve();
  private running = 0;
  private sinceSnapshotMs = 0;
  private retryInMs: number;

  constructor(private readonly context: Context) {
    // A snapshot that filled Redis's memory may be what ended the last link.
    this.retryInMs = context.subscriber.hasJoined ? RETRY_MS : 0;
  }

  /** For the manager. Resolves when any snapshot that was due is written. */
  async tick(ranMs: number): Promise<void> {
    const { settings, remote, subscriber } = this.context;
    this.sinceSnapshotMs += ranMs;
    this.retryInMs -= ranMs;
    if (this.running > 0 || this.retryInMs > 0) return;
    const due = this.sinceSnapshotMs + ranMs >= settings.gcInterval && this.isWorthSaving;
    if (!due && this.unsavedBytes <= Math.max(LOG_BYTES, remote.status.saved.bytes)) return;
    const error = await this.run(() => this.save(subscriber.state.position));
    if (error) subscriber.fault(error);
  }

  /** Resolves when Redis holds what a barrier asks for, as of now; to an error if it turns that down. */
  reach(goal: Goal): Promise<StorageError | undefined> {
    const { remote, subscriber } = this.context;
    const { position, entries, roster } = subscriber.state;
    const { version } = entries;
    return this.run(async () => {
      if (goal === Goal.Purge) return this.purge(position);
      const { saved } = remote.status;
      if (goal === Goal.Flush) return saved.version < version ? this.save(position) : undefined;
      // The log is as safe as the snapshot, so a close has only tidying to do.
      const tidy = roster.active().length === 0 && saved.bytes < CHEAP_SNAPSHOT_BYTES + this.unsavedBytes;
      if (tidy && this.isWorthSaving) await this.save(position);
    });
  }

  /** Removes the records that the snapshot covers, except for those kept for members that lag. */
  async trim(beats: Map<string, Beat>): Promise<void> {
    const { remote, site } = this.context;
    const { base, saved } = remote.status;
    const kept = this.lagging(beats).filter(({ bytes }) => saved.cursor.bytes - bytes <= site.retainBytes);
    const through = Math.min(saved.cursor.position, ...kept.map(({ position }) => position));
    if (through > base) await remote.trim(through, false);
  }

  /** The others that need records from before the snapshot, and can still get them. */
  private lagging(beats: Map<string, Beat>): Beat[] {
    const { remote, subscriber } = this.context;
    const { base, saved } = remote.status;
    const others = [...beats].filter(([id]) => id !== subscriber.id).map(([, beat]) => beat);
    return others.filter(({ position }) => position >= base && position < saved.cursor.position);
  }

  private get unsavedBytes(): number {
    return this.context.trail.cursor!.bytes - this.context.remote.status.saved.cursor.bytes;
  }

  private get isWorthSaving(): boolean {
    const { saved } = this.context.remote.status;
    return this.context.subscriber.state.entries.version > saved.version || this.unsavedBytes > saved.bytes;
  }

  /** One task at a time. A snapshot that Redis turns down is given up, because the log may still work. */
  private run(task: () => Promise<void>): Promise<StorageError | undefined> {
    this.running++;
    const result = this.tasks
      .then(task)
      .then(
        () => undefined,
        async (cause) => {
          if (!isOutOfMemory(cause) && !isRefusal(cause)) throw cause;
          this.retryInMs = RETRY_MS;
          await this.context.remote.discard();
          return redisError(cause);
        },
      )
      .finally(() => this.running--);
    this.tasks = result.catch(() => {});
    return result;
  }

  /** Resolves when the snapshot covers `position`, whoever wrote it. */
  private async save(position: number): Promise<void> {
    const { remote, subscriber, trail, site, sleep } = this.context;
    const { clock } = site.runtime;
    const id = site.runtime.randomId();
    for (let seen; ; await sleep(POLL_MS), await remote.survey()) {
      if (remote.status.saved.cursor.position >= position) return;
      const other = await remote.begin(id, NO_RANK);
      if (other === undefined) break;
      if (other !== seen) subscriber.progressed();
      seen = other;
    }
    const startedAt = clock.monotonic();
    this.sinceSnapshotMs = 0;
    const source = { state: subscriber.state, cursor: trail.cursor! };
    const label = await writeDraft(remote, id, source, () => subscriber.progressed());
    await remote.publish(label);
    const durationMs = Math.round(clock.monotonic() - startedAt);
    subscriber.diagnostics.publish("snapshot", { position: label.cursor.position, bytes: label.bytes, durationMs });
    await this.trim(await remote.survey());
  }

  private async purge(position: number): Promise<void> {
    const { remote, subscriber, sleep } = this.context;
    await this.save(position);
    for (let ms = 0; ms < PURGE_GRACE_MS; ms += POLL_MS) {
      const lagging = this.lagging(await remote.survey());
      if (!lagging.some((beat) => beat.position < position && beat.silentMs < SILENCE_MS)) break;
      subscriber.progressed();
      await sleep(POLL_MS);
    }
    await remote.trim(position, true);
  }
}
