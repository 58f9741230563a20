// Follows a store through its files, as a member does, but without joining. The log holds every acknowledged write, so
// this serves for a running store too, whatever its transport, and the application never notices.

import { setImmediate, setTimeout } from "node:timers/promises";
import { codeOf } from "../../api/errors.js";
import { isDamage, type Folder } from "../../backends/local/files/folder.js";
import { listSegments, recordsAfter } from "../../backends/local/files/format-1.js";
import { LogReader } from "../../backends/local/files/log-reader.js";
import { loadClusterStorage } from "../../backends/local/files/migration.js";
import { isForeign, type Label } from "../../backends/local/files/snapshot-file.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { Follower } from "../../log/follower.js";
import { Machine } from "../../replica/machine.js";
import { NOBODY } from "../../replica/observer.js";
import { State } from "../../replica/state.js";
import { managerOf, stampOf } from "./locate.js";

const STEP_BYTES = 1024 * 1024;
/** A manager that is writing its files afresh leaves them at odds for a moment. */
const RETRIES_MS = [0, 50, 250];

export class FileReplica {
  readonly log: LogReader;
  private machine = new Machine(new State());
  private readonly follower = new Follower(
    { apply: (record) => void this.machine.apply(record), restore: (state) => this.restore(state) },
    () => 0,
  );
  /** Of the files when they were last read, where they are of an earlier format. */
  private stamp = "";
  private failures = 0;

  constructor(
    private readonly folder: Folder,
    private readonly observer = NOBODY,
  ) {
    this.log = new LogReader(disk, folder);
  }

  /** What the files hold now. It is empty if there are none. */
  static async read(folder: Folder): Promise<FileReplica> {
    const replica = new FileReplica(folder);
    await replica.catchUp().finally(() => replica.log.close());
    return replica;
  }

  /** Another object after each load. */
  get state(): State {
    return this.machine.state;
  }

  async catchUp(): Promise<void> {
    while (await this.step()) await setImmediate();
  }

  /** Applies some of what is new, and returns whether there is more. */
  async step(): Promise<boolean> {
    try {
      const more = this.advance();
      if (!more) this.failures = 0;
      return more;
    } catch (error) {
      const ms = RETRIES_MS[this.failures++];
      const mayPass = codeOf(error) === "ENOENT" || (isDamage(error) && (ms === 0 || managerOf(this.folder)));
      if (ms === undefined || !mayPass) throw error;
      await setTimeout(ms);
      return this.reload();
    }
  }

  private advance(): boolean {
    const { log, state } = this;
    if (log.isAtStart && isForeign(disk, this.folder.snapshot)) return this.readClusterStorage();
    if (log.isLoading) {
      const progress = this.follower.follow(log, STEP_BYTES);
      if (progress === "more" || !log.isAtStart) return true;
      if (state.origin !== "") this.restore(new State());
      return false;
    }
    const known = log.label!;
    log.inspect();
    const label = log.lookAtSnapshot();
    if (log.place === undefined) return this.readFormat1(label);
    // A member would save the store again where its snapshot has gone, or has given way to a backup.
    const isUndone = !label || (label.segment?.id !== known.segment!.id && label.position < known.position);
    if (this.follower.follow(log, STEP_BYTES) === "more") return !isUndone || this.reload();
    return isUndone && this.reload();
  }

  /** A member reads such a log once, to migrate it. Here the release that writes it may still be running. */
  private readFormat1(label: Label | undefined): boolean {
    const { folder, state } = this;
    if (label?.origin !== state.origin) return this.reload();
    if (this.hasChanged()) {
      const segments = listSegments(disk, folder);
      // A successor has not counted all that a deposed manager wrote.
      if (segments.some(({ term, start }) => term > state.term && start <= state.position)) return this.reload();
      for (const record of recordsAfter(disk, folder, segments, state.origin, state.position))
        this.machine.apply(record);
    }
    const isRolledBack = label.position < state.position && !disk.exists(folder.path);
    return (label.segment !== undefined || label.position > state.position || isRolledBack) && this.reload();
  }

  private readClusterStorage(): false {
    if (!this.hasChanged()) return false;
    const steps = loadClusterStorage(disk, this.folder.snapshot, "cluster-storage");
    let step = steps.next();
    while (!step.done) step = steps.next();
    this.restore(step.value);
    return false;
  }

  private hasChanged(): boolean {
    const last = this.stamp;
    return (this.stamp = stampOf(this.folder)) !== last;
  }

  private reload(): true {
    this.log.restart(false);
    this.stamp = "";
    return true;
  }

  private restore(state: State): void {
    this.machine = new Machine(state, this.observer);
  }
}
