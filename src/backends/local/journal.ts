import type { Mark } from "../../replica/state.js";
import type { Seat } from "./election/seat.js";
import type { Folder } from "./files/folder.js";
import { encodeFrame, frameBytes, HEADER_BYTES, verifyFrame } from "./files/frame.js";
import { quietly, withFile, type Disk, type File } from "./host.js";
import { FORMAT_VERSION, Type } from "./ipc/protocol.js";
import { termAt, type Segment } from "./files/format-1.js";

/** How far a follower has been sent the log, and where the next record lies if that is known. */
export interface Cursor {
  position: number;
  segment?: Segment | undefined;
  offset: number;
}

type Growing = Segment & { bytes: number };

const READ_BYTES = 256 * 1024;

/**
 * After a failed sync the kernel may drop the pages, and later syncs then succeed without them. So a failure leaves a
 * note for every later manager. The note itself need not be durable: after power loss, what is read is what is stored.
 */
export async function syncSegment(disk: Disk, folder: Folder, file: File): Promise<void> {
  try {
    await file.sync();
  } catch (error) {
    quietly(() => disk.open(folder.unsynced, "create").close());
    throw error;
  }
}

/** The manager's log: it appends to the last segment, and reads earlier records back for members that lag. */
export class Journal {
  /** Whether anything appended is not yet synced. */
  dirty = false;
  /** The files cannot be trusted to hold the log, so nothing is committed until a snapshot has replaced it. */
  broken = false;
  /** Resolves when no sync is under way. */
  settled: Promise<unknown> = Promise.resolve();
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

  /** The segments with records after a position. */
  after(position: number): Segment[] {
    return this.segments.filter(({ end }) => end > position);
  }

  bytesAfter(position: number): number {
    return this.after(position).reduce((sum, { bytes }) => sum + bytes, 0);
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

  /** Begins again after a snapshot at `position`, which has replaced whatever was wrong with the log. */
  async restart(position: number): Promise<void> {
    const { disk, seat } = this;
    await this.begin(position);
    if (disk.exists(seat.folder.unsynced)) {
      await disk.syncFolder(seat.folder.path);
      await seat.remove(seat.folder.unsynced);
    }
    this.broken = false;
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

  /** Makes all that was written before the call durable. One runs at a time, since only one is told of a failure. */
  sync(): Promise<void> {
    this.dirty = false;
    const result = this.settled.then(() => this.syncNow());
    this.settled = result.catch(() => {});
    return result;
  }

  private async syncNow(): Promise<void> {
    if (this.broken) throw new Error("the log has to be written afresh");
    const { disk, file, nameUnsynced } = this;
    const { folder } = this.seat;
    try {
      await Promise.all([syncSegment(disk, folder, file!), nameUnsynced && disk.syncFolder(folder.path)]);
    } catch (error) {
      this.broken = true;
      throw error;
    }
    if (file === this.file) this.nameUnsynced = false;
  }

  /** Removes the segments that hold nothing after `position`. Oldest first, as each says where the one before ends. */
  async prune(position: number): Promise<void> {
    while (this.segments[0]!.end <= position) {
      const { path, start, end, term } = this.segments[0]!;
      await this.disk.discard(path);
      this.segments.shift();
      if (start <= end) this.before = { position: end, term };
    }
  }

  /** Removes every segment, when nobody is left to read them. Newest first, so that a crash leaves no gap. */
  removeAll(): void {
    for (const { path } of this.segments.toReversed()) this.disk.remove(path);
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
