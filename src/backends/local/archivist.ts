// Keeps the manager's files in order: syncs the log, cuts it into segments, writes snapshots, removes what they
// cover, and writes everything afresh when files are lost or a sync fails. One such task runs at a time.

import { Capture } from "../../replica/snapshot.js";
import { Goal, type LogSettings, type Subscriber } from "../backend.js";
import type { Committer } from "./committer.js";
import { findTruncated, setAside, type Damage } from "./damage.js";
import type { Seat } from "./election/seat.js";
import { quietly, type Host } from "./host.js";
import type { Journal } from "./journal.js";
import type { Saved } from "./recovery.js";
import { publishSnapshot, type Pause } from "./files/snapshot-file.js";

const MiB = 1024 * 1024;
/** A successor reads the last segment before it serves, so this bounds its delay. */
const SEGMENT_BYTES = 4 * MiB;
/** The log may grow to the snapshot's size, or to this, before a new snapshot replaces it. */
const LOG_BYTES = 32 * MiB;
/** Each term starts a segment, and a short one never comes to a snapshot by size or by time. */
const MAX_SEGMENTS = 16;
/** How much log that a snapshot covers is kept for members that lag. */
const RETAINED_BYTES = 64 * MiB;
/** A snapshot this small is written again just to leave the folder tidy. */
const CHEAP_SNAPSHOT_BYTES = 4 * MiB;
const SYNC_MS = 1000;
const INSPECTION_MS = 1000;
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
  private tasks: Promise<unknown> = Promise.resolve();
  private running = 0;
  /** Whether this term has looked at the size of the log that it took over. */
  private measured = false;
  private sinceSyncMs = 0;
  private sinceSnapshotMs = 0;
  private sinceInspectionMs = 0;
  private retryInMs = 0;

  constructor(
    private readonly archive: Archive,
    private saved: Saved,
  ) {}

  /** Resolves when no task is using the files. */
  idle(): Promise<unknown> {
    return Promise.all([this.tasks, this.archive.journal.settled]);
  }

  tick(ranMs: number): void {
    const { journal, settings } = this.archive;
    this.sinceSnapshotMs += ranMs;
    this.sinceInspectionMs += ranMs;
    this.retryInMs -= ranMs;
    if ((this.sinceSyncMs += ranMs) >= SYNC_MS - ranMs && journal.dirty && !journal.broken) {
      this.sinceSyncMs = 0;
      journal.sync().catch((error: unknown) => this.archive.failed(error));
    }
    if (this.running > 0 || this.retryInMs > 0) return;
    const due = this.sinceSnapshotMs + ranMs >= settings.gcInterval && this.changed;
    this.background(async () => {
      await this.inspect(this.sinceInspectionMs >= INSPECTION_MS);
      await (journal.broken || due ? this.snapshot() : this.prune());
    });
  }

  /** Call after each commit. */
  grew(): void {
    const { journal } = this.archive;
    const full = journal.last.bytes >= SEGMENT_BYTES;
    if ((!full && this.measured) || this.running > 0 || this.retryInMs > 0) return;
    const { position, bytes } = this.saved;
    const crowded = !this.measured && journal.after(position).length > MAX_SEGMENTS;
    this.measured = true;
    if (crowded || journal.bytesAfter(position) > Math.max(LOG_BYTES, bytes)) this.background(() => this.snapshot());
    else if (full) this.background(() => this.cut(() => {}));
  }

  /** Resolves when the files hold what a barrier asks for, as of now. */
  reach(goal: Goal): Promise<void> {
    const { journal, subscriber } = this.archive;
    const { position, entries } = subscriber.state;
    const { version } = entries;
    return this.run(async () => {
      await this.inspect(true);
      if (goal === Goal.Purge) return this.purge();
      const { saved, destroyed } = this;
      const behind = saved.position < position;
      const outdated = behind && (saved.version ?? -1) < version;
      const cheapToTidy = behind && this.alone && saved.bytes < CHEAP_SNAPSHOT_BYTES;
      const wanted = goal === Goal.Close ? cheapToTidy && !destroyed : destroyed;
      if (journal.broken || outdated || wanted) await this.snapshot();
      // The entries are saved. Members and lock tokens have moved on, and the log has those.
      else if (behind) await journal.sync();
    });
  }

  /** The last member has gone: leaves the snapshot alone if it holds everything, and nothing of a destroyed store. */
  async tidyUp(): Promise<void> {
    const { host, seat, journal, subscriber, committer } = this.archive;
    const { disk } = host;
    const { folder } = seat;
    const covered = this.destroyed ? !this.changed : this.saved.position === subscriber.state.position;
    if (!covered || !this.alone || committer.midGroup || !seat.held() || !disk.exists(this.saved.path)) return;
    try {
      journal.removeAll();
      if (this.destroyed) {
        // A log that outlasted its snapshot would be taken for damage.
        await disk.syncFolder(folder.path);
        await seat.remove(folder.base);
      }
      seat.resign();
      disk.remove(folder.term(seat.term));
      disk.removeFolder(folder.path);
    } catch {
      // What is left is a store like any other.
    }
  }

  /** Notices files that were removed and, with a closer look, files that were cut short. */
  private async inspect(closely: boolean): Promise<void> {
    const { host, seat, journal } = this.archive;
    const segments = journal.after(this.saved.position);
    journal.broken ||= ![this.saved, ...segments].every(({ path }) => host.disk.exists(path));
    if (journal.broken || !closely) return;
    this.sinceInspectionMs = 0;
    let damage: Damage | undefined;
    // A file that cannot be read must not hold up the snapshot that would replace it.
    quietly(() => (damage = findTruncated(host.disk, seat.folder, segments)));
    if (damage === undefined || !seat.held()) return;
    await setAside(this.archive, damage);
    journal.broken = true;
  }

  private get destroyed(): boolean {
    return this.saved.path === this.archive.seat.folder.base;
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

  /** Ends the last segment, and calls `atEnd` with the state standing at that point. */
  private async cut(atEnd: () => void): Promise<void> {
    const { journal, committer, subscriber } = this.archive;
    // Most of the syncing is done while commits go on.
    if (journal.dirty) await journal.sync();
    await committer.exclusively(async () => {
      const { position } = subscriber.state;
      if (journal.last.start <= position) {
        await journal.sync();
        await journal.begin(position);
      }
      atEnd();
    });
  }

  private async snapshot(): Promise<void> {
    const { journal, committer, subscriber } = this.archive;
    if (journal.broken) {
      await committer.exclusively(async () => {
        await journal.settled;
        await this.save(new Capture(subscriber.state));
        await journal.restart(subscriber.state.position);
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
    await host.disk.syncFolder(folder.path);
    if (subscriber.state.entries.roots.size > 0) return;
    host.disk.link(folder.snapshot, seat.file("base"));
    await host.disk.rename(seat.file("base"), folder.base).finally(() => host.disk.remove(seat.file("base")));
    await host.disk.syncFolder(folder.path);
    await seat.remove(folder.snapshot);
    this.saved = { ...this.saved, path: folder.base };
    await host.disk.syncFolder(folder.parent);
  }
}
