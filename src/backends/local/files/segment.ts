// One segment of the log, open in one member: a frame that says what it is, then the records that anyone appends.

import { codeOf } from "../../../api/errors.js";
import { NO_BYTES, textFromWire } from "../../../data/bytes.js";
import type { Disk, File } from "../host.js";
import { checkFormat, FORMAT_VERSION, parsing, unlessMissing, type Folder, type SegmentName } from "./folder.js";
import { encodeFrame, FileFrame, readFrame } from "./frame.js";
import {
  checkOf,
  decodeRecord,
  encodeRecord,
  hasMarker,
  HEADER_BYTES,
  lengthAt,
  markerOf,
  mix,
  seenAt,
  type Contents,
  type Seen,
  type StoredRecord,
} from "./record.js";
import { judgeTear } from "./tears.js";

const READ_BYTES = 256 * 1024;
/** A record can vouch for one that lies this far back. A power of two. */
const DIGESTS_KEPT = 65536;
const UNWRITABLE = new Set(["EROFS", "EACCES", "EPERM"]);

export interface SegmentHead {
  readonly origin: string;
  /** Gives the marker. It is the id in the segment's name, unless the segment was made on demand. */
  readonly instance: string;
  /** A destroyed store ends here, and nobody may append. */
  readonly isEnd: boolean;
}

export function encodeHead({ origin, instance, isEnd }: SegmentHead): Buffer {
  return encodeFrame([FileFrame.Format, FORMAT_VERSION, origin, instance, isEnd]);
}

/** A larger segment holds more than its head. */
export const HEAD_BYTES = encodeHead({ origin: "x".repeat(12), instance: "x".repeat(12), isEnd: false }).length;

export function readHead(file: File, path: string): SegmentHead & { bytes: number } {
  const { head, bytes } = readFrame(file, 0, FileFrame.Format);
  if (checkFormat(path, head[1]) !== FORMAT_VERSION) throw new Error("it is of another format");
  return { origin: textFromWire(head[2]), instance: textFromWire(head[3]), isEnd: head[4] === true, bytes };
}

export class Segment implements Seen {
  readonly path: string;
  readonly marker: Buffer;
  count = 0;
  digest = 0;
  /** The file is at least this long. */
  size: number;
  /** The bytes that are read and not yet judged start at `at`. The window starts at `windowOffset` in the file. */
  private window: Buffer = NO_BYTES;
  private windowOffset: number;
  private at = 0;
  /** Whether a read since the last `look` has come to the end of the file. */
  private atEnd = false;
  /** How far the file had been read when its end was last judged. */
  private judgedTo = 0;
  /** The end of zeros that no record has vouched for yet. */
  private zerosEnd = 0;
  /** The digest after each count of records. */
  private readonly digests = [0];
  private readonly identity: number;

  private constructor(
    private readonly disk: Disk,
    folder: Folder,
    readonly name: SegmentName,
    readonly head: SegmentHead & { bytes: number },
    public file: File,
    private isWritable: boolean,
  ) {
    this.path = folder.segment(name);
    this.marker = markerOf(head.instance);
    this.size = this.windowOffset = head.bytes;
    this.identity = file.identity();
  }

  /** The segment, if it is there. On a disk that takes no writes it can still be read. */
  static open(disk: Disk, folder: Folder, name: SegmentName, toAppend: boolean): Segment | undefined {
    const path = folder.segment(name);
    let file: File | undefined;
    try {
      file = unlessMissing(() => disk.open(path, toAppend ? "append" : "read"));
      return (
        file &&
        new Segment(
          disk,
          folder,
          name,
          parsing(folder, path, () => readHead(file!, path)),
          file,
          toAppend,
        )
      );
    } catch (error) {
      file?.close();
      if (toAppend && UNWRITABLE.has(codeOf(error) ?? "")) return Segment.open(disk, folder, name, false);
      throw error;
    }
  }

  /** Where the first byte lies that is not yet judged. */
  get offset(): number {
    return this.windowOffset + this.at;
  }

  get looked(): number {
    return this.windowOffset + this.window.length;
  }

  /** Makes `next` ask the file again. */
  look(): void {
    this.atEnd = false;
  }

  /** The next whole record, if there is one yet. Throws on damage. */
  next(): StoredRecord | undefined {
    const { marker } = this;
    for (;;) {
      const { window, at } = this;
      if (at === window.length) {
        if (this.fill(0)) continue;
        return undefined;
      }
      const length = hasMarker(window, at, marker) ? lengthAt(window, at) : 0;
      const record = length > 0 && at + length <= window.length ? decodeRecord(window, at, length) : undefined;
      if (record !== undefined) return this.accept(record);
      // The header of a torn record vouches as well as any.
      if (length > 0) this.checkSeen(seenAt(window, at));

      const next = this.judgedTo === this.looked ? -1 : window.indexOf(marker, at + 1);
      if (next < 0 && this.fill(Math.max(length - (window.length - at), window.length - at))) continue;
      if (next < 0 && this.judgedTo === this.looked) return undefined;
      const zerosEnd = judgeTear(window, at, next < 0 ? window.length : next, marker);
      if (next < 0) {
        // An append may be under way. Only a marker behind it shows that it was torn.
        this.judgedTo = this.looked;
        return undefined;
      }
      if (zerosEnd > 0) this.zerosEnd = this.windowOffset + zerosEnd;
      this.at = next;
    }
  }

  /** Takes bytes of the file that came by another way, and returns whether any are new. */
  offer(offset: number, bytes: Buffer): boolean {
    const known = this.looked - offset;
    if (known >= 0 && known < bytes.length) this.extend(bytes.subarray(known));
    return known < bytes.length;
  }

  /** One write, never a second: that could land behind another's record. Returns the record's check. */
  append(contents: Contents): number {
    if (!this.isWritable) this.reopen();
    const record = encodeRecord(this.marker, this, contents);
    const written = this.file.append(record);
    this.size += written;
    // Only a further write makes the kernel say why. A lone first byte of a marker is a tear like any other.
    if (written < record.length) this.file.append(this.marker.subarray(0, 1));
    if (written < record.length) throw new Error(`an append to ${this.path} was cut short`);
    return checkOf(record);
  }

  /** Whether the segment is still where newcomers find it. Also brings `size` up to date. */
  inspect(): "sound" | "gone" | "cut" {
    const stats = this.disk.stat(this.path);
    if (stats?.identity !== this.identity) return "gone";
    this.size = stats.size;
    return stats.size < this.looked ? "cut" : "sound";
  }

  close(): void {
    this.file.close();
  }

  private reopen(): void {
    const file = this.disk.open(this.path, "append");
    const isSame = file.identity() === this.identity;
    (isSame ? this.file : file).close();
    if (!isSame) throw new Error(`${this.path} has been replaced`);
    this.file = file;
    this.isWritable = true;
  }

  private checkSeen({ count, digest, looked }: Seen): void {
    const vouched = this.count - count < DIGESTS_KEPT ? this.digests[count & (DIGESTS_KEPT - 1)] : digest;
    if (count > this.count || digest !== vouched || looked > this.offset) {
      throw new Error("a record's writer had read something else before it");
    }
  }

  private accept(record: StoredRecord): StoredRecord {
    this.checkSeen(record);
    // Zeros that a power loss left were there before any later writer began.
    if (record.looked < this.zerosEnd) throw new Error("some of it has been blanked");
    this.zerosEnd = 0;
    this.digests[++this.count & (DIGESTS_KEPT - 1)] = this.digest = mix(this.digest, record.check);
    this.at += record.bytes;
    return record;
  }

  /** Reads on, and returns whether anything came. */
  private fill(wantedBytes: number): boolean {
    if (this.atEnd) return false;
    const length = Math.max(READ_BYTES, wantedBytes + HEADER_BYTES);
    const bytes = this.file.read(this.looked, length);
    this.atEnd = bytes.length < length;
    if (bytes.length > 0) this.extend(bytes);
    return bytes.length > 0;
  }

  private extend(bytes: Buffer): void {
    const { window, at } = this;
    this.window = at === window.length ? bytes : Buffer.concat([window.subarray(at), bytes]);
    this.windowOffset += at;
    this.at = 0;
    this.size = Math.max(this.size, this.looked);
  }
}
