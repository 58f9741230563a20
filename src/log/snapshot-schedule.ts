// Decides when a snapshot is written: by time, by the size of the log, or for a barrier. One task runs at a time.

import type { StorageError } from "../api/errors.js";
import type { Clock } from "../platform/clock.js";
import { Goal, type Reporter } from "../replica/log-link.js";
import type { Driver } from "./driver.js";

const MiB = 1024 * 1024;
/** The log may grow to the snapshot's size, or to this, before a new snapshot replaces it. */
const LOG_BYTES = 32 * MiB;
/** The last member to close writes a snapshot this small just to leave no log behind. */
const CHEAP_SNAPSHOT_BYTES = 4 * MiB;
const RETRY_MS = 1000;

type Store = Pick<Driver, "saved" | "save" | "trim" | "inspect" | "secure" | "isLogDurable">;

export class SnapshotSchedule {
  private tasks: Promise<unknown> = Promise.resolve();
  private running = 0;
  private sinceSnapshotMs = 0;
  private retryInMs = 0;

  constructor(
    private readonly store: Store,
    private readonly replica: Pick<Reporter, "state" | "diagnostics">,
    private readonly clock: Clock,
    private readonly intervalMs: number,
    private readonly failed: (error: StorageError) => void,
  ) {}

  /** What failed in the last term may have failed because that was over. */
  beginTerm(): void {
    this.retryInMs = 0;
  }

  /** For the manager. */
  tick(ranMs: number): void {
    this.sinceSnapshotMs += ranMs;
    this.retryInMs -= ranMs;
    const due = this.sinceSnapshotMs + ranMs >= this.intervalMs && this.isOutdated(this.replica.state);
    this.background(() => (due || this.isUrgent ? this.save(Goal.Sync) : this.store.trim(false)));
  }

  /** For the manager, after it has read. */
  review(): void {
    if (this.running === 0 && this.isUrgent) this.background(() => this.save(Goal.Sync));
  }

  /** Resolves when what is stored meets the goal, for the state as it is now. */
  reach(goal: Goal): Promise<void> {
    const { store, replica } = this;
    const { position, entries } = replica.state;
    const asked = { position, entries: { version: entries.version } };
    return this.run(async () => {
      store.inspect?.();
      const { saved } = store;
      const closing = goal === Goal.Close;
      const isLast = closing && replica.state.roster.active().length === 0 && saved.position < position;
      const tidy = isLast && saved.bytes < CHEAP_SNAPSHOT_BYTES + saved.logBytes;
      const outdated = this.isOutdated(asked) && !(closing && store.isLogDurable);
      if (goal === Goal.Purge || saved.isWanting || outdated || tidy) await this.save(goal);
      // The entries are saved. Members and lock tokens have moved on, and the log has those.
      else await store.secure?.();
    });
  }

  private get isUrgent(): boolean {
    const { isWanting, logBytes, bytes } = this.store.saved;
    return isWanting || logBytes > Math.max(LOG_BYTES, bytes);
  }

  private isOutdated({ position, entries }: { position: number; entries: { version: number } }): boolean {
    const { saved } = this.store;
    return saved.position < position && saved.version < entries.version;
  }

  private run(task: () => Promise<void>): Promise<void> {
    this.running++;
    const result = this.tasks.then(task).finally(() => this.running--);
    this.tasks = result.catch(() => {});
    return result;
  }

  private background(task: () => Promise<void>): void {
    if (this.running > 0 || this.retryInMs > 0) return;
    this.run(task).catch((error: StorageError) => {
      this.retryInMs = RETRY_MS;
      this.failed(error);
    });
  }

  private async save(goal: Goal): Promise<void> {
    const { store, clock } = this;
    const startedAt = clock.monotonic();
    this.sinceSnapshotMs = 0;
    await store.save(goal);
    const { position, bytes } = store.saved;
    const durationMs = Math.round(clock.monotonic() - startedAt);
    this.replica.diagnostics.publish("snapshot", { position, bytes, durationMs });
    await store.trim(goal === Goal.Purge);
  }
}
