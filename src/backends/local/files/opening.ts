// What a member does to the files before it can append: it creates or migrates the store, and makes the segment that
// the snapshot of a closed store only names.

import { dirname } from "node:path";
import { StorageError } from "../../../api/errors.js";
import { Postponed, type Reader } from "../../../log/driver.js";
import type { Reporter } from "../../../replica/log-link.js";
import { Capture } from "../../../replica/snapshot.js";
import { livingIncumbent } from "../election/seat.js";
import type { Host, Site } from "../host.js";
import { createSegment, createStore } from "./creation.js";
import { isDamage, isOfSegment, listItems, type Folder } from "./folder.js";
import { findStrayLog } from "./log-checks.js";
import type { LogReader } from "./log-reader.js";
import { loadClusterStorage, Migration, needsMigration } from "./migration.js";
import { isForeign, readLabel } from "./snapshot-file.js";

/** How long the files are left to members whose log may have been removed. Their manager finds out at its next tick. */
export const STAND_BACK_MS = 750;

export class Opening {
  readonly migration: Migration;
  private steps: Generator<void> | undefined;
  private standingBackSince: number | undefined;

  constructor(
    private readonly host: Host,
    private readonly site: Site,
    private readonly replica: Pick<Reporter, "id" | "state" | "hasJoined">,
    private readonly mayMigrate: boolean,
  ) {
    this.migration = new Migration(host);
  }

  /** Whether this handle has been a member and has left, and so is to leave no new files behind. */
  get hasLeft(): boolean {
    const { hasJoined, state, id } = this.replica;
    return hasJoined && !state.roster.members.has(id);
  }

  /** Works towards a snapshot of format 2, and returns whether that is done. */
  prepareStore(folder: Folder, reader: Reader): boolean {
    try {
      for (this.steps ??= this.prepare(folder); !this.steps.next().done;) if (!reader.spent(0)) return false;
    } catch (error) {
      this.steps = undefined;
      throw error;
    }
    this.steps = undefined;
    return true;
  }

  /** Hands over a cluster-storage file that cannot be migrated just now, if that is what the store is. */
  previewImport({ snapshot }: Folder, reader: Reader): boolean {
    if (!isForeign(this.host.disk, snapshot)) return false;
    const steps = loadClusterStorage(this.host.disk, snapshot, this.replica.id);
    let step = steps.next();
    while (!step.done) step = steps.next();
    const capture = new Capture(step.value);
    reader.restart(false);
    for (let chunk = capture.next(); chunk; chunk = capture.next()) reader.chunk(chunk);
    capture.release();
    return true;
  }

  /** Makes the segment that the cursor has come to, unless it may only have been removed under running members. */
  prepareSegment({ folder, place, label }: LogReader): void {
    const { host, replica } = this;
    const { roster, origin } = replica.state;
    const isLiving = (): boolean =>
      roster.active().some(({ id, profile }) => id !== replica.id && host.probe(profile.presence) === "alive");
    // Every member makes its segment before it stands for election, and a store's first snapshot is older than any.
    const isOrphaned =
      !replica.hasJoined &&
      (livingIncumbent(host, folder) !== undefined || (place!.made && (label!.position === 0 || isLiving())));
    const now = host.clock.monotonic();
    if (isOrphaned && !this.migration.isUrgent && now - (this.standingBackSince ??= now) < STAND_BACK_MS) {
      throw new Postponed(new StorageError("ERR_IO", `${folder.segment(place!)} is missing.`));
    }
    this.standingBackSince = undefined;
    this.site.prepare();
    // Its maker may have died before the snapshot's name was durable, and the log must not outlast that.
    host.disk.syncFolderNow(dirname(label!.path));
    createSegment(host, folder, place!, origin);
  }

  /** The size of what a first read would load. */
  storedBytes(folder: Folder): number {
    const { disk } = this.host;
    let first = 0;
    try {
      first = readLabel(disk, folder)?.segment?.number ?? 0;
    } catch {
      // Loading will say what is wrong.
    }
    const items = listItems(disk, folder).filter((item) =>
      isOfSegment(item) ? item.number >= first : first === 0 && item.kind === "old-log",
    );
    const paths = [folder.snapshot, ...items.map(({ name }) => folder.file(name))];
    return paths.reduce((sum, path) => sum + (disk.stat(path)?.size ?? 0), 0);
  }

  close(): void {
    this.steps?.return(undefined);
  }

  private *prepare(folder: Folder): Generator<void> {
    const { disk } = this.host;
    if (this.hasLeft) return;
    this.site.prepare();
    try {
      while (needsMigration(disk, folder)) {
        if (!this.mayMigrate) throw mustMigrate(folder);
        yield* this.migration.run(folder);
        yield;
      }
      if (!readLabel(disk, folder) && !findStrayLog(disk, folder, () => true)) createStore(this.host, folder);
      // Whoever created the store may not have got this far, and the log must not outlast the snapshot.
      if (readLabel(disk, folder)?.position === 0) disk.syncFolderNow(folder.parent);
    } catch (error) {
      // Reading will come to the same damage, and knows what to do about it.
      if (!isDamage(error)) throw error;
    }
  }
}

function mustMigrate({ snapshot }: Folder): StorageError {
  const message = `${snapshot} is in an earlier format, which the release that wrote it may still need.`;
  return new StorageError("ERR_INCOMPATIBLE", `${message} To change it from here, run \`hivemap migrate\` first.`);
}
