// The records that are whole in a segment of format 2. Where a member would stop, this goes on at the next marker.

import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import {
  decodeRecord,
  kindAt,
  lengthAt,
  MARKER_BYTES,
  markerOf,
  type RecordKind,
  type StoredRecord,
} from "../../backends/local/files/record.js";
import { HEAD_BYTES } from "../../backends/local/files/segment.js";
import { judgeTear } from "../../backends/local/files/tears.js";
import { readFile } from "../../backends/local/host.js";
import { attempt, headOf } from "./frames.js";

/** Bytes that held one record or more. */
export interface Hole {
  /** Where they are exactly one record, and its header is sound. */
  readonly lostKind: RecordKind | undefined;
}

function recordAt(bytes: Buffer, at: number): StoredRecord | undefined {
  const length = lengthAt(bytes, at);
  return length > 0 && at + length <= bytes.length ? decodeRecord(bytes, at, length) : undefined;
}

/** Without the head, the name gives the marker, unless the segment was made on demand. Then its first record does. */
function findMarker(bytes: Buffer, path: string): Buffer {
  const instance = headOf(path)?.[3];
  const marker = markerOf(typeof instance === "string" ? instance : path.slice(path.lastIndexOf(".") + 1));
  if (instance !== undefined || bytes.includes(marker)) return marker;
  for (let at = -1; (at = bytes.indexOf(marker[0]!, at + 1)) >= 0;) {
    if (recordAt(bytes, at)) return bytes.subarray(at, at + MARKER_BYTES);
  }
  return marker;
}

/** Torn appends are passed over: nobody was ever told that they had succeeded. */
export function* scanRecords(path: string): Generator<StoredRecord | Hole> {
  const bytes = readFile(disk, path);
  const marker = findMarker(bytes, path);
  const first = bytes.indexOf(marker);
  let zerosEnd = 0;
  for (let at = first < 0 ? HEAD_BYTES : Math.min(first, HEAD_BYTES); at < bytes.length;) {
    const record = recordAt(bytes, at);
    if (record) {
      // Zeros that a power loss left were there before any later writer began.
      if (record.looked < zerosEnd) yield { lostKind: undefined };
      zerosEnd = 0;
      yield record;
      at += record.bytes;
      continue;
    }
    const found = bytes.indexOf(marker, at + 1);
    const next = found < 0 ? bytes.length : found;
    const verdict = attempt(() => judgeTear(bytes, at, next, marker));
    if (verdict === undefined) yield { lostKind: at + lengthAt(bytes, at) === next ? kindAt(bytes, at) : undefined };
    else zerosEnd = verdict || zerosEnd;
    at = next;
  }
}
