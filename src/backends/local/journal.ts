import type { Mark } from "../../replica/state.js";
import type { Seat } from "./election.js";
import { encodeFrame, frameBytes, HEADER_BYTES, verifyFrame } from "./frame.js";
import { withFile, type Disk, type File } from "./host.js";
import { FORMAT_VERSION, Type } from "./protocol.js";
import { termAt, type Segment } from "./segments.js";

/** How far a follower has been sent the log, and where the next record lies if that is known. */
export interface Cursor {
  position: number;
  segment?: Segment | undefined;
  offset: number;
}

type Growing = Segment & { bytes: number };

const READ_BYTES = 256 * 1024;

/** The manager's log: it appends to the last segment, and reads earlier records back for members that lag. */
export class Journal {
  /** Whether anything appended is not yet synced. */
  dirty = false;
  private file: File | undefined;
  private nameUnsynced = false;
  /** The record just before the oldest segment. */
  private before: { position: number; term: number };

  constructor(
    private readonly disk: Disk,
    private readonly seat: Seat,
    private readonly origin: string,
    private segments: Growing[],
    snapshot: Mark,
  ) {
    this.before = snapshot;
  }

  get last(): Segment {
    return this.segments.at(-1)!;
  }

  /** The size of the segments with records after a position. */
  bytesAfter(position: number): number {
    return this.segments.reduce((sum, { end, bytes }) => (end > position ? sum + bytes : sum), 0);
  }

  /** Whether a member at this mark can be brought up to date from the log. */
  continues({ origin, position, term }: Mark): boolean {
    const known = position === this.before.position ? this.before.term : termAt(this.segments, position);
    return origin === this.origin && known === term;
  }

  /** Starts a segment after `position`, which ends the log before it there. All up to there must be durable. */
  async begin(position: number): Promise<void> {
    const { disk, seat } = this;
    const start = position + 1;
    const path = seat.folder.segment(seat.term, start);
    const header = encodeFrame([Type.Format, FORMAT_VERSION, this.origin]);
    const file = disk.open(seat.file("segment"), "create");
    try {
      file.write(header, 0);
      await file.sync();
      await disk.rename(seat.file("segment"), path);
    } catch (error) {
      file.close();
      throw error;
    }
    this.file?.close();
    this.file = file;
    this.segments = this.segments.filter((segment) => segment.path !== path);
    for (const segment of this.segments) segment.end = Math.min(segment.end, position);
    this.segments.push({ path, term: seat.term, start, end: Infinity, bytes: header.length });
    this.dirty = this.nameUnsynced = true;
  }

  /** Writes after the last committed record. Written again after a failure, the bytes land in the same place. */
  write(records: Buffer): void {
    this.dirty = true;
    this.file!.write(records, this.last.bytes);
  }

  /** The records last written are committed. */
  advance(bytes: number): void {
    this.segments.at(-1)!.bytes += bytes;
  }

  /** Makes all that was written before the call durable. */
  async sync(): Promise<void> {
    const { file, nameUnsynced } = this;
    this.dirty = false;
    await Promise.all([file!.sync(), nameUnsynced && this.disk.syncFolder(this.seat.folder.path)]);
    if (file === this.file) this.nameUnsynced = false;
  }

  /** Whether the segments that the snapshot does not cover are all still on disk. */
  intact(snapshotPosition: number): boolean {
    return this.segments.every(({ end, path }) => end <= snapshotPosition || this.disk.exists(path));
  }

  /** Removes the segments that hold nothing after `position`. */
  async prune(position: number): Promise<void> {
    const count = this.segments.findIndex(({ end }) => end > position);
    const gone = this.segments.splice(0, count);
    const last = gone.findLast(({ start, end }) => start <= end);
    if (last) this.before = { position: last.end, term: last.term };
    for (const { path } of gone) await this.disk.discard(path);
  }

  /** Removes every segment, when the snapshot holds it all and nobody is left. */
  removeAll(): void {
    for (const { path } of this.segments) this.disk.remove(path);
  }

  /** Some records after a cursor, up to `head` at most, moving it past them. Throws if they are gone or damaged. */
  read(cursor: Cursor, head: number): Buffer {
    const next = cursor.position + 1;
    const segment = this.segments.findLast(({ start, end }) => start <= next && next <= end);
    if (segment === undefined) throw new Error("the log has moved on");
    return withFile(this.disk.open(segment.path, "read"), (file) => {
      if (cursor.segment !== segment) {
        // One more for the format frame.
        cursor.offset = 0;
        for (let skip = next - segment.start + 1; skip > 0;) {
          const { bytes, count } = readFrames(file, cursor.offset, skip, false);
          cursor.offset += bytes.length;
          skip -= count;
        }
        cursor.segment = segment;
      }
      const { bytes, count } = readFrames(file, cursor.offset, Math.min(segment.end, head) - cursor.position, true);
      cursor.offset += bytes.length;
      cursor.position += count;
      return bytes;
    });
  }

  close(): void {
    this.file?.close();
  }
}

/** At least one whole frame, and at most `most`. */
function readFrames(file: File, offset: number, most: number, verify: boolean): { bytes: Buffer; count: number } {
  let bytes = file.read(offset, READ_BYTES);
  const first = frameBytes(bytes, 0);
  if (first > bytes.length) bytes = file.read(offset, first);
  let at = 0;
  let count = 0;
  for (; count < most && at + HEADER_BYTES <= bytes.length; count++) {
    const end = at + frameBytes(bytes, at);
    if (end > bytes.length) break;
    if (verify) verifyFrame(bytes, at, end);
    at = end;
  }
  if (count === 0) throw new Error("a segment is cut short");
  return { bytes: bytes.subarray(0, at), count };
}
