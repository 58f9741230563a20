import { checkFormat } from "../../backends/local/files/folder.js";
import {
  decodeFrame,
  FileFrame,
  frameBytes,
  HEADER_BYTES,
  readFrame,
  type Frame,
} from "../../backends/local/files/frame.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { withFile, type File } from "../../backends/local/host.js";

const WINDOW_BYTES = 256 * 1024;
/** More than the head of any frame in a file. */
const MAX_HEAD_BYTES = 256;

/** Bytes between the frames that are whole. */
export interface Damage {
  /** Whether they are what a crash leaves at the end of a file: part of a frame, or zeros. */
  readonly torn: boolean;
  /** Where only a checksum is wrong: the payload, of which any byte may be too. */
  readonly payload?: Buffer;
}

/** What `action` gives, unless it throws. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function sizeAt(bytes: Buffer, at: number): number | undefined {
  // Most places fail this, which costs less than an exception.
  const headBytes = at + HEADER_BYTES <= bytes.length ? bytes.readUInt32LE(at + 4) : 0;
  return headBytes === 0 || headBytes > MAX_HEAD_BYTES ? undefined : attempt(() => frameBytes(bytes, at));
}

function headerAt(file: File, offset: number): number | undefined {
  return sizeAt(file.read(offset, HEADER_BYTES), 0);
}

/** The first header from `offset` on, or the end of the file; and whether there are only zeros before it. */
function search(file: File, offset: number, end: number): { next: number; blank: boolean } {
  let blank = true;
  for (; offset < end; offset += WINDOW_BYTES) {
    const window = file.read(offset, WINDOW_BYTES + HEADER_BYTES);
    for (let at = 0; at < Math.min(WINDOW_BYTES, window.length); at++) {
      if (sizeAt(window, at) !== undefined) return { next: offset + at, blank };
      blank &&= window[at] === 0;
    }
  }
  return { next: end, blank };
}

function* framesOf(file: File): Generator<Frame | Damage> {
  const end = file.size();
  for (let offset = 0; offset < end;) {
    const size = headerAt(file, offset);
    const bytes = size !== undefined && offset + size <= end ? file.read(offset, size) : undefined;
    const frame = bytes && attempt(() => decodeFrame(bytes, 0, bytes.length));
    // Searching inside a frame could find frames that are only a user's data, so its length is trusted where it fits.
    if (bytes && (frame || offset + bytes.length === end || headerAt(file, offset + bytes.length))) {
      yield frame ?? { torn: false, payload: bytes.subarray(HEADER_BYTES + bytes.readUInt32LE(4)) };
      offset += bytes.length;
    } else {
      const { next, blank } = search(file, offset + 1, end);
      const cutShort = size === undefined ? end - offset < HEADER_BYTES : offset + size > end;
      yield { torn: next === end && (cutShort || blank) };
      offset = next;
    }
  }
}

/** Every frame of a file that is whole, and the damage between them. */
export function* scanFrames(path: string): Generator<Frame | Damage> {
  const file = disk.open(path, "read");
  try {
    yield* framesOf(file);
  } finally {
    file.close();
  }
}

export function hasFrames(path: string): boolean {
  for (const piece of scanFrames(path)) if (!("torn" in piece)) return true;
  return false;
}

/** The fields of a segment's first frame, if that is whole: its type, the format and the origin, then the format's own. */
export function headOf(path: string): unknown[] | undefined {
  const frame = withFile(disk.open(path, "read"), (file) => attempt(() => readFrame(file, 0, FileFrame.Format)));
  if (frame) checkFormat(path, frame.head[1]);
  return frame?.head;
}
