// Tells a torn append from damage. Every reader judges the same bytes alike, whenever it comes to them.

import { decodeRecord, hasMarker, HEADER_BYTES, lengthAt, MARKER_BYTES } from "./record.js";

/** Where the bytes end without the appends behind them that were torn inside their markers. */
function withoutFragments(bytes: Buffer, start: number, end: number, marker: Buffer): number {
  for (let length = 1; length < MARKER_BYTES && end - length >= start; length++) {
    if (bytes[end - length] !== marker[0] || marker.compare(bytes, end - length, end, 0, length) !== 0) continue;
    end -= length;
    length = 0;
  }
  return end;
}

/** Whether the bytes are nothing, or the start of a record that is shorter than its header says. */
function isCutShort(bytes: Buffer, start: number, end: number, marker: Buffer): boolean {
  if (end - start < MARKER_BYTES) return end === start;
  return hasMarker(bytes, start, marker) && (end - start < HEADER_BYTES || end - start < lengthAt(bytes, start));
}

/** Whether a whole record with a damaged marker lies among what would pass for the rest of a torn one. */
function hidesRecord(bytes: Buffer, start: number, end: number, marker: Buffer): boolean {
  const span = bytes.subarray(start, end);
  for (const offset of [0, MARKER_BYTES / 2]) {
    const half = marker.subarray(offset, offset + MARKER_BYTES / 2);
    for (let at = offset; (at = span.indexOf(half, at + 1)) >= 0;) {
      const length = lengthAt(span, at - offset);
      if (length > 0 && at - offset + length <= span.length && decodeRecord(span, at - offset, length)) return true;
    }
  }
  return false;
}

/**
 * Judges bytes that are no whole record, up to the next marker or the end of the file. Throws unless they are a tear.
 * If they are one only because they end in zeros, as after a power loss, returns where those end; else 0.
 */
export function judgeTear(bytes: Buffer, start: number, limit: number, marker: Buffer): number {
  let end = withoutFragments(bytes, start, limit, marker);
  const zerosEnd = isCutShort(bytes, start, end, marker) ? 0 : end;
  while (!isCutShort(bytes, start, end, marker)) {
    if (bytes[end - 1] !== 0) throw new Error(lengthAt(bytes, start) > 0 ? "a checksum is wrong" : "a header is wrong");
    while (end > start && bytes[end - 1] === 0) end--;
    end = withoutFragments(bytes, start, end, marker);
  }
  if (hidesRecord(bytes, start, limit, marker)) throw new Error("a marker is wrong");
  return zerosEnd;
}
