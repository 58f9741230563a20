// What a store looks like on a server. Its steps there are the other half of this, and docs/formats.md describes both.

import { crc32 } from "../../data/checksum.js";
import type { LogRecord } from "../../replica/log-link.js";

export const FORMAT = 2;

/** A place in one history. After a loss, the same position may come again with another fingerprint. */
export interface Cursor {
  readonly position: number;
  /** The size of the log up to here, trimmed records included. */
  readonly bytes: number;
  /** The era that the record was written in: `<the position before its first record>:<random id>`. */
  readonly era: string;
  /** A hash over this record's header and the fingerprint before it. */
  readonly fingerprint: string;
}

export function cursorText({ position, bytes, era, fingerprint }: Cursor): string {
  return `${position} ${bytes} ${era} ${fingerprint}`;
}

function cursorFrom([position, bytes, era = "", fingerprint = ""]: string[]): Cursor {
  return { position: Number(position), bytes: Number(bytes), era, fingerprint };
}

export function parseCursor(text: string): Cursor {
  return cursorFrom(text.split(" "));
}

/** What is known of a snapshot without reading it. */
export interface Label {
  readonly format: number;
  readonly id: string;
  readonly chunks: number;
  readonly bytes: number;
  /** The serial number of the last change to its entries. */
  readonly version: number;
  readonly cursor: Cursor;
}

export function labelText({ format, id, chunks, bytes, version, cursor }: Label): string {
  return `${format} ${id} ${chunks} ${bytes} ${version} ${cursorText(cursor)}`;
}

export function parseLabel(text: string): Label {
  const [first, id = "", ...rest] = text.split(" ");
  const [chunks = 0, bytes = 0, version = 0] = rest.map(Number);
  return { format: Number(first), id, chunks, bytes, version, cursor: cursorFrom(rest.slice(3)) };
}

export interface StoredRecord extends LogRecord, Cursor {
  /** The fingerprint of the record before. */
  readonly follows: string;
}

/** A header of format 1 does not end in its format. */
export function parseRecord(position: number, header: string, payload: Buffer): StoredRecord {
  const [follows = "", fingerprint = "", era = "", bytes, term, time, member = "", counter, format] = header.split(" ");
  return {
    position,
    format: format === undefined ? 1 : undefined,
    term: Number(term),
    time: Number(time),
    member,
    counter: Number(counter),
    payload,
    bytes: Number(bytes),
    era,
    fingerprint,
    follows,
  };
}

const CHECKSUM_BYTES = 4;

export function seal(chunk: Buffer): Buffer {
  const sealed = Buffer.allocUnsafe(CHECKSUM_BYTES + chunk.length);
  sealed.writeUInt32LE(crc32(chunk, 0, chunk.length));
  chunk.copy(sealed, CHECKSUM_BYTES);
  return sealed;
}

export function unseal(sealed: Buffer): Buffer {
  if (sealed.length < CHECKSUM_BYTES || sealed.readUInt32LE() !== crc32(sealed, CHECKSUM_BYTES, sealed.length)) {
    throw new Error("a chunk fails its checksum");
  }
  return sealed.subarray(CHECKSUM_BYTES);
}
