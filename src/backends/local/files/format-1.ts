// Reads the log of format 1, which only its manager wrote. It is a chain of segments, each a frame with the format version and then records of one term.
// A segment counts only up to where the next one starts: that is how a successor says how much of the old log holds.

import { codeOf } from "../../../api/errors.js";
import { numberFromWire, textFromWire } from "../../../data/bytes.js";
import type { LogRecord } from "../../../replica/log-link.js";
import { readFile, type Disk } from "../host.js";
import { checkFormat, damaged, listItems, type Folder } from "./folder.js";
import { decodeFrame, FileFrame, frameBytes, HEADER_BYTES, verifyFrame, type Frame } from "./frame.js";

export interface Segment {
  readonly path: string;
  readonly term: number;
  /** The position of its first record. */
  readonly start: number;
  /** The position of the last record that counts; `Infinity` in the last segment. */
  end: number;
  readonly bytes: number;
}

export function listSegments(disk: Disk, folder: Folder): Segment[] {
  const items = listItems(disk, folder).filter(({ kind, id }) => kind === "old-log" && /^\d{1,15}$/.test(id));
  const segments: Segment[] = [];
  let end = Infinity;
  for (const { name, number: term, id } of items.sort((a, b) => b.number - a.number || Number(b.id) - Number(a.id))) {
    const start = Number(id);
    const path = folder.file(name);
    segments.unshift({ path, term, start, end, bytes: disk.stat(path)?.size ?? 0 });
    end = Math.min(end, start - 1);
  }
  return segments;
}

export function decodeRecord({ head, payload }: Frame): LogRecord {
  if (head[0] !== FileFrame.Record) throw new Error("expected a record");
  return {
    position: numberFromWire(head[1]),
    term: numberFromWire(head[2]),
    time: numberFromWire(head[3]),
    member: textFromWire(head[4]),
    counter: numberFromWire(head[5]),
    payload,
    format: 1,
  };
}

/** After power loss a file can have its new length without its new contents. A whole frame never ends in a zero. */
function isUnwritten(bytes: Buffer, frameEnd: number): boolean {
  return !bytes.subarray(frameEnd - 1).some(Boolean);
}

/** The frames of a segment, up to a torn tail, less its first `skip` records. Throws on any other damage. */
function* framesOf(bytes: Buffer, skip: number): Generator<Frame> {
  for (let at = 0; at + HEADER_BYTES <= bytes.length;) {
    let end = at + HEADER_BYTES;
    let frame: Frame;
    try {
      end = at + frameBytes(bytes, at);
      if (end > bytes.length) return;
      if (at > 0 && skip-- > 0) {
        verifyFrame(bytes, at, end);
        at = end;
        continue;
      }
      frame = decodeFrame(bytes, at, end);
    } catch (error) {
      if (isUnwritten(bytes, end)) return;
      throw error;
    }
    yield frame;
    at = end;
  }
}

/** The records of a segment that count, as far as they go. Throws on reaching damage. */
export function* recordsOf(
  disk: Disk,
  folder: Folder,
  segment: Segment,
  origin?: string,
  after = 0,
): Generator<LogRecord> {
  const first = Math.max(segment.start, after + 1);
  const frames = framesOf(readFile(disk, segment.path), first - segment.start);
  try {
    const { head } = (frames.next().value ?? { head: [] }) as Frame;
    if (head[0] !== FileFrame.Format) throw new Error("its start is missing");
    checkFormat(segment.path, head[1]);
    if (origin !== undefined && textFromWire(head[2]) !== origin) throw new Error("it belongs to another snapshot");
    for (let position = first; position <= segment.end; position++) {
      const next = frames.next();
      if (next.done && segment.end === Infinity) return;
      if (next.done) throw new Error("it is cut short");
      const record = decodeRecord(next.value);
      if (record.position !== position || record.term !== segment.term) throw new Error("a record is out of place");
      yield record;
    }
  } catch (error) {
    throw codeOf(error) === "ERR_INCOMPATIBLE" ? error : damaged(folder, segment.path, error);
  }
}

/** The records after a position, with nothing missing between them. Throws on reaching damage. */
export function* recordsAfter(
  disk: Disk,
  folder: Folder,
  segments: Segment[],
  origin: string,
  position: number,
): Generator<LogRecord> {
  for (const segment of segments) {
    if (segment.end <= position || segment.end < segment.start) continue;
    if (segment.start > position + 1)
      throw damaged(folder, segment.path, "the log before it is missing, or the snapshot is an older one");
    for (const record of recordsOf(disk, folder, segment, origin, position)) {
      position = record.position;
      yield record;
    }
  }
}
