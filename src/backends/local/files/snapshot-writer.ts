// What only the manager does to the files, for one term: it ends segments, writes snapshots and removes what they
// cover. A snapshot is written inside the seat and renamed out of it, so a deposed manager cannot publish one.

import { dirname } from "node:path";
import { codeOf } from "../../../api/errors.js";
import { pack, NO_BYTES, toBuffer } from "../../../data/bytes.js";
import type { Member } from "../../../log/driver.js";
import { nextTurn, sleep, workSlice } from "../../../platform/clock.js";
import { Goal } from "../../../replica/log-link.js";
import { Capture } from "../../../replica/snapshot.js";
import type { Seat } from "../election/seat.js";
import { quietly, withFileAsync, type Host } from "../host.js";
import { createSegment } from "./creation.js";
import { highestSegment, isOfSegment, listItems, type SegmentName } from "./folder.js";
import type { LogReader } from "./log-reader.js";
import { syncAncestors, type LogSync } from "./log-sync.js";
import { RecordKind } from "./record.js";
import { encodeHead, type Segment } from "./segment.js";
import { foreignFile, isForeign, segmentFields, writeSnapshot } from "./snapshot-file.js";

/** How much log that a snapshot covers is kept for members that lag. */
const RETAINED_BYTES = 64 * 1024 * 1024;
const SLICE_CHUNKS = 64;
const WAIT_MS = 5;
/** How often a seal waits for a large batch to be finished, which it would cut off. */
const PIECES_WAITS = 50;

interface Cut {
  readonly capture: Capture;
  readonly next: SegmentName;
}

export class SnapshotWriter {
  /** Resolves when no task is using the files. */
  idle: Promise<unknown> = Promise.resolve();
  /** Long work has moved since this was last reset. */
  working = false;
  private stopped = false;
  /** A successor that is made, and that no seal has named yet. */
  private spare: SegmentName | undefined;
  private atSeal: ((next: SegmentName) => void) | undefined;
  /** The first segment of the last snapshot that is known to be durable. */
  private durable = 0;

  constructor(
    private readonly host: Host,
    private readonly seat: Seat,
    private readonly log: LogReader,
    private readonly logSync: LogSync,
    private readonly member: Member,
  ) {}

  /** Call when the replica stands at a seal. */
  sealed(next: SegmentName): void {
    this.spare = undefined;
    this.atSeal?.(next);
  }

  stop(): void {
    this.stopped = true;
  }

  /** With `isRepair`, writers wait from the seal until the snapshot is there. */
  save(goal: Goal, isRepair: boolean): Promise<void> {
    return this.track(this.saveNow(goal, isRepair));
  }

  /** `needed` is the oldest segment that a member may still read. */
  trim(needed: number, purge: boolean): Promise<void> {
    return this.track(this.trimNow(needed, purge));
  }

  /** After the last member of a destroyed store has left, removes the rest of it, unless a newcomer is first. */
  async removeDestroyed(): Promise<void> {
    const { host, seat, log } = this;
    const { folder, place, segment } = log;
    const { origin, entries, roster } = this.member.replica.state;
    const label = log.lookAtSnapshot();
    if (label?.path !== folder.base || segment || !place || label.segment?.id !== place.id) return;
    if (entries.roots.size + roster.members.size > 0 || listItems(host.disk, folder).some(({ kind }) => kind === "log"))
      return;
    // Or a power loss could bring the log back without its snapshot.
    host.disk.syncFolderNow(folder.path);
    if (!seat.held() || !createSegment(host, folder, place, origin, true)) return;
    await seat.remove(folder.base);
    await host.disk.syncFolder(folder.path);
    host.disk.remove(folder.segment(place));
  }

  private track(task: Promise<void>): Promise<void> {
    this.idle = Promise.all([this.idle, task.catch(() => {})]).then(() => {});
    return task;
  }

  private async saveNow(goal: Goal, isRepair: boolean): Promise<void> {
    const { disk } = this.host;
    const { log } = this;
    const { folder } = log;
    const { replica } = this.member;
    const wasDestroyed = log.label?.path === folder.base;
    const isStuck = log.damage !== undefined || log.isLoading;
    // The last member leaves no segment behind. A newcomer makes the one that is named.
    const successor = await this.prepare(goal !== Goal.Close || replica.state.roster.members.size > 0 || isStuck);
    const { capture, next } = isStuck
      ? { capture: new Capture(replica.state), next: successor }
      : await this.seal(successor, isRepair);
    this.spare = undefined;
    // The members of a destroyed store still need a snapshot, so it goes out of sight.
    const staysDestroyed = goal === Goal.Purge || (wasDestroyed && goal !== Goal.Flush);
    const path = staysDestroyed && capture.entries === 0 ? folder.base : folder.snapshot;
    try {
      if (!isStuck) await this.vouch(next);
      await this.publish(capture, next, path);
    } finally {
      capture.release();
    }
    await disk.syncFolder(dirname(path));
    const other = path === folder.base ? folder.snapshot : folder.base;
    if (disk.exists(other)) {
      await this.seat.remove(other);
      await disk.syncFolder(dirname(other));
    }
    this.durable = next.number;
    log.lookAtSnapshot();
  }

  private async prepare(made: boolean): Promise<SegmentName> {
    const { host, log, spare } = this;
    const { disk } = host;
    const { folder } = log;
    if (spare && made && disk.exists(folder.segment(spare))) return spare;
    const number = Math.max(highestSegment(listItems(disk, folder)), log.place?.number ?? 0, log.damagedAt) + 1;
    const name = { number, id: host.randomId(), made };
    if (!made) return name;
    const path = folder.segment(name);
    try {
      await withFileAsync(disk.open(path, "create"), (file) => {
        file.write(encodeHead({ origin: this.member.replica.state.origin, instance: name.id, isEnd: false }), 0);
        return file.sync();
      });
      await disk.syncFolder(folder.path);
    } catch (error) {
      quietly(() => disk.remove(path));
      throw error;
    }
    return (this.spare = name);
  }

  /** Captures the state at the next seal. That is this one, unless a deposed manager's comes first. */
  private async seal(successor: SegmentName, isRepair: boolean): Promise<Cut> {
    const { host, log, member } = this;
    let cut: Cut | undefined;
    this.atSeal = (next) => (cut ??= log.isLoading ? undefined : { capture: new Capture(member.replica.state), next });
    try {
      for (let n = 0; n < PIECES_WAITS && !log.pieces.isEmpty; n++) {
        await this.wait();
        member.wake();
      }
      for (; !log.segment && !cut; await this.wait()) {
        if (log.isStuck || log.isAtStart) throw new Error("the log has moved on");
        if (!log.isLoading) createSegment(host, log.folder, log.place!, member.replica.state.origin);
        member.wake();
      }
      if (cut) return cut;
      this.checkTerm();
      const segment = log.segment!;
      if (!this.seat.held() || segment.name.number >= successor.number) throw new Error("the log has moved on");
      await this.append(segment, RecordKind.Seal, toBuffer(pack([...segmentFields(successor), isRepair])));
      for (member.wake(); !cut; member.wake()) {
        if (log.segment !== segment || log.damage) throw new Error("the log could not be sealed");
        await this.wait();
      }
      return cut;
    } catch (error) {
      cut?.capture.release();
      throw error;
    } finally {
      this.atSeal = undefined;
    }
  }

  /** Syncs the sealed log and says so in the next segment. If that fails, the snapshot is all the more needed. */
  private async vouch(next: SegmentName): Promise<void> {
    try {
      await this.logSync.sync();
      const { segment } = this.log;
      if (segment?.name === next) await this.append(segment, RecordKind.Synced, NO_BYTES);
    } catch {
      await syncAncestors(this.host.disk, this.log.folder.parent);
    }
  }

  private async append(segment: Segment, kind: RecordKind, payload: Buffer): Promise<void> {
    for (; this.log.segment === segment; await this.wait()) {
      try {
        return void segment.append({ kind, time: 0, member: "", counter: 0, payload });
      } catch (error) {
        if (codeOf(error) !== "EBUSY") throw error;
      }
    }
  }

  private async publish(capture: Capture, next: SegmentName, path: string): Promise<void> {
    const { disk, clock } = this.host;
    const { folder } = this.log;
    const draft = this.seat.file("snapshot");
    try {
      await withFileAsync(disk.open(draft, "create"), async (file) => {
        const steps = writeSnapshot(file, capture, next);
        for (let done = false; !done; await this.pause()) {
          done = workSlice(clock, SLICE_CHUNKS, () => steps.next().done!);
        }
        await file.sync();
      });
      if (isForeign(disk, folder.snapshot)) throw foreignFile(folder.snapshot);
      // Where the files were removed, a newcomer may have started the store afresh. Its writes are not to be undone.
      quietly(() => this.log.lookAtSnapshot());
      if (this.log.isReplaced) throw new Error("another store has taken its place");
      if (path === folder.base || disk.exists(path)) return await disk.rename(draft, path);
      disk.link(draft, path);
    } finally {
      // It may now be the snapshot's second name, which the next draft must not write through.
      if (disk.exists(draft)) await disk.discard(draft).catch(() => this.stop());
    }
  }

  private async trimNow(needed: number, purge: boolean): Promise<void> {
    const { disk } = this.host;
    const { folder } = this.log;
    // A base may be newer than the snapshot that was last seen.
    const label = disk.exists(folder.base) ? this.log.lookAtSnapshot() : this.log.label;
    const first = label?.segment?.number;
    if (first === undefined || this.log.isReplaced) return;
    const items = listItems(disk, folder).filter((item) =>
      isOfSegment(item) ? item.number < first : item.kind === "old-log",
    );
    const sizeOf = ({ name }: { name: string }): number => disk.stat(folder.file(name))?.size ?? 0;
    const wanted = items.filter(({ kind, number }) => kind === "log" && number >= needed && !purge);
    while (wanted.reduce((sum, item) => sum + sizeOf(item), 0) > RETAINED_BYTES) wanted.shift();
    // A note has to outlast its segment, for a member that syncs that only now.
    const doomed = items.filter(
      (item) => !wanted.some(({ number }) => number === item.number && item.kind !== "old-log"),
    );
    const hasStaleBase = label!.path !== folder.base && disk.exists(folder.base);
    if (doomed.length === 0 && !hasStaleBase && !purge) return;

    // An earlier manager may have died before its snapshot's name was durable.
    if (this.durable < first) await Promise.all([disk.syncFolder(folder.parent), disk.syncFolder(folder.path)]);
    this.durable = first;
    if (hasStaleBase) await this.seat.remove(folder.base).then(() => disk.syncFolder(folder.path));
    for (const { name } of doomed.toSorted((a, b) => Number(b.kind === "log") - Number(a.kind === "log"))) {
      await disk.discard(folder.file(name));
    }
    if (doomed.some(({ kind }) => kind === "old-log")) await disk.discard(folder.file("unsynced"));
    if (purge || label!.path === folder.base || !label!.segment!.made) await disk.syncFolder(folder.path);
  }

  private checkTerm(): void {
    if (this.stopped) throw new Error("no longer the manager");
  }

  private async wait(): Promise<void> {
    await sleep(this.host.clock, WAIT_MS);
    this.checkTerm();
  }

  private async pause(): Promise<void> {
    this.working = true;
    this.member.replica.progressed();
    await nextTurn(this.host.clock);
    this.checkTerm();
  }
}
