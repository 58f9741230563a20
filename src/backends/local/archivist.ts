// Keeps the manager's files in order: syncs the log, cuts it into segments, writes snapshots, removes what they
// cover, and writes everything afresh when files vanish or a sync fails. One such task runs at a time.

import { Capture } from "../../replica/snapshot.js";
import { Goal, type LogSettings, type Subscriber } from "../backend.js";
import type { Committer } from "./committer.js";
import type { Seat } from "./election.js";
import { quietly, type Host } from "./host.js";
import type { Journal } from "./journal.js";
import type { Saved } from "./recovery.js";
import { publishSnapshot, type Pause } from "./snapshot-file.js";

const MiB = 1024 * 1024;
/** A successor reads the last segment before it serves, so this bounds its delay. */
const SEGMENT_BYTES = 4 * MiB;
/** The log may grow to the snapshot's size, or to this, before a new snapshot replaces it. */
const LOG_BYTES = 32 * MiB;
/** How much log that a snapshot covers is kept for members that lag. */
const RETAINED_BYTES = 64 * MiB;
/** A snapshot this small is written again just to leave the folder tidy. */
const CHEAP_SNAPSHOT_BYTES = 4 * MiB;
const SYNC_MS = 1000;
const RETRY_MS = 1000;

export interface Archive {
  readonly host: Host;
  readonly seat: Seat;
  readonly journal: Journal;
  readonly committer: Committer;
  readonly subscriber: Subscriber;
  readonly settings: LogSettings;
  readonly pause: Pause;
  /** The oldest position that a member may still ask for the log after. */
  needed(): number;
  failed(error: unknown): void;
}

export class Archivist {
  /** The log on disk cannot be trusted, so nothing is committed until a snapshot has replaced it. */
  broken = false;
  private tasks: Promise<unknown> = Promise.resolve();
  private running = 0;
  private syncing: Promise<void> | undefined;
  private sinceSyncMs = 0;
  private sinceSnapshotMs = 0;
  private retryInMs = 0;

  constructor(
    private readonly archive: Archive,
    private saved: Saved,
  ) {}

  /** Resolves when no task is using the files. */
  idle(): Promise<unknown> {
    return Promise.all([this.tasks, this.syncing]);
  }

  tick(ranMs: number): void {
    const { host, journal, settings } = this.archive;
    this.sinceSnapshotMs += ranMs;
    this.retryInMs -= ranMs;
    if ((this.sinceSyncMs += ranMs) >= SYNC_MS - ranMs && journal.dirty && !this.broken) this.syncLog().catch(() => {});
    if (this.running > 0 || this.retryInMs > 0) return;
    if (!host.disk.exists(this.saved.path) || !journal.intact(this.saved.position)) this.broken = true;
    const due = this.sinceSnapshotMs + ranMs >= settings.gcInterval && this.changed;
    this.background(this.broken || due ? () => this.snapshot() : () => this.prune());
  }

  /** Call after each commit. */
  grew(): void {
    const { journal } = this.archive;
    if (journal.last.bytes < SEGMENT_BYTES || this.running > 0 || this.retryInMs > 0) return;
    const overgrown = journal.bytesAfter(this.saved.position) > Math.max(LOG_BYTES, this.saved.bytes);
    this.background(overgrown ? () => this.snapshot() : () => this.cut(() => {}));
  }

  /** Resolves when the files hold what a barrier asks for, as of now. */
  reach(goal: Goal): Promise<void> {
    const { seat, subscriber, host } = this.archive;
    const { position, entries } = subscriber.state;
    const { version } = entries;
    return this.run(async () => {
      const { saved } = this;
      const there = host.disk.exists(saved.path);
      const current = there && !this.broken && (saved.position >= position || (saved.version ?? -1) >= version);
      const destroyed = saved.path === seat.folder.base;
      if (goal === Goal.Purge) return this.purge();
      if (goal === Goal.Close && destroyed && current) return;
      const tidy = goal === Goal.Close && this.alone && saved.position < position && saved.bytes < CHEAP_SNAPSHOT_BYTES;
      if (!current || destroyed || tidy) await this.snapshot();
    });
  }

  /** The last member has gone: leaves the snapshot alone if it holds everything, and nothing of a destroyed store. */
  tidyUp(): void {
    const { host, seat, journal, subscriber, committer } = this.archive;
    const destroyed = this.saved.path === seat.folder.base && !this.changed;
    if (!this.alone || committer.midGroup || !(destroyed || this.saved.position === subscriber.state.position)) return;
    quietly(() => {
      if (!seat.held() || !host.disk.exists(this.saved.path)) return;
      journal.removeAll();
      if (destroyed) host.disk.remove(seat.folder.base);
      seat.resign();
      host.disk.remove(seat.folder.term(seat.term));
      host.disk.removeFolder(seat.folder.path);
    });
  }

  private get alone(): boolean {
    return this.archive.subscriber.state.roster.members.size === 0;
  }

  private get changed(): boolean {
    const { position, entries } = this.archive.subscriber.state;
    return position > this.saved.position && entries.version !== this.saved.version;
  }

  private run(task: () => Promise<void>): Promise<void> {
    this.running++;
    const result = this.tasks.then(task).finally(() => this.running--);
    this.tasks = result.catch(() => {});
    return result;
  }

  private background(task: () => Promise<void>): void {
    this.run(task).catch((error: unknown) => {
      this.retryInMs = RETRY_MS;
      this.archive.failed(error);
    });
  }

  private async syncLog(): Promise<void> {
    // A sync already under way may have missed the last write, and its failure must not go unseen.
    while (this.syncing) await this.syncing;
    this.sinceSyncMs = 0;
    const result = this.archive.journal.sync();
    this.syncing = result
      .catch((error: unknown) => {
        // The kernel may have dropped the pages, and a second sync would then succeed without them.
        this.broken = this.archive.committer.failing = true;
        this.archive.failed(error);
      })
      .finally(() => (this.syncing = undefined));
    await result;
  }

  /** Ends the last segment, and calls `atEnd` with the state standing at that point. */
  private async cut(atEnd: () => void): Promise<void> {
    const { journal, committer, subscriber } = this.archive;
    // Most of the syncing is done while commits go on.
    if (journal.dirty) await this.syncLog();
    await committer.exclusively(async () => {
      const { position } = subscriber.state;
      if (journal.last.start <= position) {
        await this.syncLog();
        if (this.broken) throw new Error("the log could not be synced");
        await journal.begin(position);
      }
      atEnd();
    });
  }

  private async snapshot(): Promise<void> {
    const { journal, committer, subscriber } = this.archive;
    if (this.broken) {
      await committer.exclusively(async () => {
        await this.save(new Capture(subscriber.state));
        await journal.begin(subscriber.state.position);
        this.broken = false;
      });
      committer.retry();
    } else {
      let capture!: Capture;
      await this.cut(() => (capture = new Capture(subscriber.state)));
      await this.save(capture);
    }
    await this.prune();
  }

  private async save(capture: Capture): Promise<void> {
    const { host, seat, subscriber, pause } = this.archive;
    const { origin, position, term, version } = capture;
    this.sinceSnapshotMs = 0;
    const startedAt = host.clock.monotonic();
    const bytes = await publishSnapshot(host.disk, seat, capture, pause);
    const durationMs = Math.round(host.clock.monotonic() - startedAt);
    subscriber.diagnostics.publish("snapshot", { position, bytes, durationMs });
    this.saved = { origin, position, term, version, bytes, path: seat.folder.snapshot };
  }

  private async prune(keepForLaggards = true): Promise<void> {
    const { journal } = this.archive;
    const covered = this.saved.position;
    const needed = Math.min(this.archive.needed(), covered);
    const affordable = journal.bytesAfter(needed) - journal.bytesAfter(covered) <= RETAINED_BYTES;
    await journal.prune(keepForLaggards && affordable ? needed : covered);
  }

  /** The members that stay need a snapshot to recover from, so it is moved out of sight rather than removed. */
  private async purge(): Promise<void> {
    const { host, seat, subscriber } = this.archive;
    const { folder } = seat;
    await this.snapshot();
    await this.prune(false);
    if (subscriber.state.entries.roots.size > 0 || !seat.held()) return;
    await host.disk.rename(folder.snapshot, folder.base);
    this.saved = { ...this.saved, path: folder.base };
    await host.disk.syncFolder(folder.path);
    await host.disk.syncFolder(folder.parent);
  }
}
