// Reads a store from its files, and changes none: the snapshot, then the segment that it names, then from seal to
// seal. Members and the command line both follow a store through this.

import { arrayFromWire, unpack } from "../../../data/bytes.js";
import type { Progress, Reader } from "../../../log/driver.js";
import type { LogRecord } from "../../../replica/log-link.js";
import type { Disk } from "../host.js";
import {
  blame,
  damaged,
  highestSegment,
  isDamage,
  listItems,
  type Damage,
  type Folder,
  type SegmentName,
} from "./folder.js";
import { listSegments, recordsAfter } from "./format-1.js";
import { findLaterLog, findStrayLog } from "./log-checks.js";
import { Pieces } from "./pieces.js";
import { RecordKind, type StoredRecord } from "./record.js";
import { Segment } from "./segment.js";
import { readLabel, segmentFrom, SnapshotFile, type Label } from "./snapshot-file.js";

/** What a member that appends has to hear. */
export interface LogEvents {
  /** Comes before the reader is given it. */
  record(record: StoredRecord): void;
  /** The reader stands exactly at the end of a segment. */
  sealed(next: SegmentName): void;
}

/** A segment that has been read to its seal. */
export interface Passed {
  readonly name: SegmentName;
  readonly bytes: number;
}

export class LogReader {
  /** The snapshot, as last seen. */
  label: Label | undefined;
  /** The segment that the cursor is in. */
  place: SegmentName | undefined;
  /** That segment, unless it is yet to be made. */
  segment: Segment | undefined;
  /** Since the snapshot, as far as `label` knows. */
  passed: Passed[] = [];
  pieces = new Pieces();
  /** Whether the reader is at a snapshot, or somewhere between one and the first end after it. */
  isLoading = true;
  /** The segment is no longer where newcomers find it. It can still be read and sealed. */
  isRemoved = false;
  /** What keeps the cursor where it is, until a newer snapshot gets it past. */
  damage: Damage | undefined;
  /** The same, or damage has kept the last load from ending. */
  isStuck = false;
  /** The segment that a snapshot has to be past for that. */
  damagedAt = 0;
  private origin = "";
  private position = 0;
  private lost = false;
  /** The last segment that was begun because the files before it had failed. */
  private repairedAt = 0;
  private snapshot: SnapshotFile | undefined;
  private oldLog: Iterator<LogRecord> | undefined;
  /** Whether `place` came from the snapshot, rather than a seal. */
  private isFirst = false;
  private inspection: ReturnType<Segment["inspect"]> | "replaced" = "sound";

  constructor(
    private readonly disk: Disk,
    readonly folder: Folder,
    private readonly events?: LogEvents,
  ) {}

  /** Whether the next read starts by looking for a snapshot. */
  get isAtStart(): boolean {
    return this.place === undefined && this.oldLog === undefined;
  }

  /** The size of the log after the snapshot. */
  get logBytes(): number {
    let bytes = this.segment?.size ?? 0;
    for (const passed of this.passed) bytes += passed.bytes;
    return bytes;
  }

  /** Whether the snapshot is now another store's. */
  get isReplaced(): boolean {
    return this.inspection === "replaced";
  }

  /** Whether the files have failed, and the snapshot that makes that good has not been seen yet. */
  get awaitsRepair(): boolean {
    return this.repairedAt > (this.label?.segment?.number ?? 0);
  }

  get isSuspect(): boolean {
    return this.inspection !== "sound";
  }

  /** Returns "more" after a jump, so that a member can first create or migrate what it finds. Throws on damage. */
  read(reader: Reader): Progress {
    try {
      if (this.damage) throw this.damage;
      return this.advance(reader);
    } catch (thrown) {
      const error = blame(this.folder, this.segment?.path ?? this.folder.snapshot, thrown);
      // Files come and go while a manager replaces them, and what a snapshot covers no longer matters.
      if (isDamage(error) && this.isOvertaken()) {
        this.isStuck = false;
        return this.restart(false);
      }
      if (isDamage(error)) this.damagedAt = this.place?.number ?? highestSegment(listItems(this.disk, this.folder));
      if (this.isLoading) this.restart(false);
      else if (isDamage(error)) this.damage = error;
      this.isStuck ||= isDamage(error);
      throw error;
    }
  }

  /** Looks whether the segment has been removed or cut. The next read that comes to its end draws the conclusion. */
  inspect(): void {
    if (this.segment && this.inspection !== "replaced") this.inspection = this.segment.inspect();
  }

  /** Brings `label` up to date. Throws if the snapshot's start is damaged. */
  lookAtSnapshot(): Label | undefined {
    const label = readLabel(this.disk, this.folder);
    if (label && this.place && !this.isOurs(label)) this.inspection = "replaced";
    else if (label) this.label = label;
    this.passed = this.passed.filter(({ name }) => name.number >= (this.label?.segment?.number ?? 0));
    return label;
  }

  /** The cursor stays until a newer snapshot is there. */
  stop(cause: string): void {
    this.damage = damaged(this.folder, this.segment!.path, cause);
    this.damagedAt = this.place!.number;
  }

  /** Has the next read start from the snapshot. */
  restart(lost: boolean): "more" {
    this.close();
    this.snapshot = this.segment = this.place = this.oldLog = this.damage = undefined;
    this.isLoading = true;
    this.isRemoved = false;
    this.lost ||= lost;
    return "more";
  }

  close(): void {
    this.snapshot?.close();
    this.segment?.close();
  }

  private advance(reader: Reader): Progress {
    if (this.isAtStart && !this.begin(reader)) return "end";
    while (this.snapshot) if (!reader.spent(this.feed(this.snapshot, reader))) return "more";
    if (this.oldLog) return this.replay(this.oldLog, reader);

    this.segment?.look();
    for (;;) {
      if (!this.segment && !this.enter(this.place!)) return this.restart(false);
      const record = this.segment?.next();
      if (record === undefined) return this.conclude();
      this.take(record, reader);
      if (!reader.spent(record.bytes)) return "more";
    }
  }

  private begin(reader: Reader): boolean {
    const { disk, folder } = this;
    const snapshot = (this.snapshot = SnapshotFile.open(disk, folder));
    this.label = snapshot?.label;
    if (snapshot === undefined) {
      const isOrphaned = findStrayLog(disk, folder, () => true) !== undefined;
      if (isOrphaned) throw damaged(folder, folder.snapshot, "it is missing, and the log needs it");
      return false;
    }
    const { label, mark } = snapshot;
    ({ origin: this.origin, position: this.position } = label);
    this.passed = [];
    this.repairedAt = 0;
    this.moveTo(label.segment, true);
    if (mark) {
      // Power loss can bring back a removed segment without the one that ended it.
      const segments = listSegments(disk, folder).filter(({ term }) => term >= mark.term);
      this.oldLog = recordsAfter(disk, folder, segments, mark.origin, mark.position);
    }
    reader.restart(this.lost);
    this.lost = false;
    return true;
  }

  private feed(snapshot: SnapshotFile, reader: Reader): number {
    const bytes = snapshot.feed((chunk) => reader.chunk(chunk));
    if (bytes > 0) return bytes;
    snapshot.close();
    this.snapshot = undefined;
    return 0;
  }

  private replay(records: Iterator<LogRecord>, reader: Reader): Progress {
    for (let next = records.next(); !next.done; next = records.next()) {
      reader.record(next.value);
      if (!reader.spent(next.value.payload.length)) return "more";
    }
    this.isLoading = false;
    return "end";
  }

  private moveTo(place: SegmentName | undefined, isFirst: boolean): void {
    this.segment?.close();
    this.segment = undefined;
    this.place = place;
    this.isFirst = isFirst;
    this.pieces = new Pieces();
    this.inspection = "sound";
    this.isRemoved = false;
  }

  /** Opens the segment, if it has been made. Returns false if the log no longer goes on there. */
  private enter(place: SegmentName): boolean {
    const { disk, folder, origin } = this;
    const open = (): Segment | undefined => Segment.open(disk, folder, place, this.events !== undefined);
    const isBeyond = (number: number, itsOrigin?: string): boolean =>
      number > place.number || (itsOrigin ?? origin) !== origin;
    let segment = open();
    const stray = segment ? undefined : findStrayLog(disk, folder, isBeyond);
    segment ??= open();
    try {
      if (!segment && place.made && !this.isFirst) throw damaged(folder, folder.segment(place), "it is missing");
      if (!segment && stray) throw damaged(folder, stray, "the log before it is missing, or the snapshot is another");
      if (segment && segment.head.origin !== origin)
        throw damaged(folder, segment.path, "it belongs to another snapshot");
      // One that is made on demand may come from a process that was frozen while the store moved on.
      const isDoubtful = segment?.head.instance !== place.id;
      if (segment?.head.isEnd || (isDoubtful && this.isOvertaken(this.isLoading || !place.made))) return false;
      this.segment = segment;
      return true;
    } finally {
      if (!this.segment) segment?.close();
    }
  }

  private take(record: StoredRecord, reader: Reader): void {
    const { kind, time, member, counter } = record;
    const isPiece = kind === RecordKind.FirstPiece || kind === RecordKind.NextPiece;
    const payload = kind === RecordKind.Batch ? record.payload : isPiece ? this.pieces.add(record) : undefined;
    this.events?.record(record);
    if (payload) return reader.record({ position: ++this.position, term: 0, time, member, counter, payload });
    if (kind !== RecordKind.Seal) return;
    const fields = arrayFromWire(unpack(record.payload, 0, record.payload.length));
    const next = segmentFrom(fields);
    if (fields[3] === true) this.repairedAt = next.number;
    this.passed.push({ name: this.place!, bytes: this.segment!.offset });
    this.moveTo(next, false);
    this.events?.sealed(next);
  }

  /** No seal came, so what was found wrong with the segment counts. */
  private conclude(): Progress {
    const { disk, folder, segment, inspection } = this;
    if (segment && this.isLoading) {
      const later = findLaterLog(disk, folder, segment);
      segment.look();
      // The seal may have come since the end was read.
      if (later && segment.file.size() > segment.looked) return "more";
      if (later) throw new Error("it is cut short");
    }
    this.isLoading = this.isStuck = false;
    if (inspection === "cut") throw new Error("it is cut short");
    if (inspection === "sound") return "end";
    const isRemade = segment !== undefined && disk.exists(segment.path) && segment.inspect() === "gone";
    this.isRemoved = !(inspection === "replaced" || isRemade || this.isOvertaken());
    if (this.isRemoved) return "end";
    // The seal that leads to the new snapshot may have come since the end was read.
    return segment && segment.file.size() > segment.looked ? "more" : this.restart(true);
  }

  private isOurs(label: Label): boolean {
    return label.origin === this.origin && label.segment !== undefined;
  }

  /** Whether the snapshot is now one that the cursor does not lead on from. */
  private isOvertaken(orGone = false): boolean {
    const { place, label: known } = this;
    let label: Label | undefined;
    try {
      label = readLabel(this.disk, this.folder);
    } catch (error) {
      if (isDamage(error)) return false;
      throw error;
    }
    if (label === undefined) return orGone;
    if (place === undefined) return label.origin !== known?.origin || label.position !== known.position;
    return !this.isOurs(label) || label.segment!.number > place.number;
  }
}
