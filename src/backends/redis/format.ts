// What a store looks like in Redis. script.ts is the other half of this, and docs/scaling.md describes both.

import { crc32 } from "../../data/checksum.js";
import type { LogRecord } from "../backend.js";

export const FORMAT = 1;

/** In the order that the script takes them. */
const KEY_NAMES = ["meta", "log", "snapshot", "previous", "draft", "members", "hints"] as const;
export type Keys = Record<(typeof KEY_NAMES)[number], string>;

/** The name is the hash tag, which keeps a store in one slot of a Cluster. */
export function keysOf(prefix: string, name: string): Keys {
  const tag = name.replace(/[%{}]/g, encodeURIComponent);
  return Object.fromEntries(KEY_NAMES.map((key) => [key, `${prefix}{${tag}}:${key}`])) as Keys;
}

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

/** What is known of a snapshot without reading it. Its text is the first element of the snapshot's list. */
export interface Label {
  readonly id: string;
  readonly chunks: number;
  readonly bytes: number;
  /** The serial number of the last change to its entries. */
  readonly version: number;
  readonly cursor: Cursor;
}

export function labelText({ id, chunks, bytes, version, cursor }: Label): string {
  return `${FORMAT} ${id} ${chunks} ${bytes} ${version} ${cursorText(cursor)}`;
}

export function parseLabel(text: string): Label {
  const [, id = "", chunks, bytes, version, ...cursor] = text.split(" ");
  return { id, chunks: Number(chunks), bytes: Number(bytes), version: Number(version), cursor: cursorFrom(cursor) };
}

/** An element of a stream, as Redis returns it. */
export type StreamItem = [id: Buffer, fields: Buffer[]];

export interface StoredRecord extends LogRecord, Cursor {
  /** The fingerprint of the record before. */
  readonly follows: string;
}

export function parseRecord([id, [, header, , payload]]: StreamItem): StoredRecord {
  const [follows = "", fingerprint = "", era = "", bytes, term, time, member = "", counter] = String(header).split(" ");
  return {
    position: parseInt(id.toString()),
    term: Number(term),
    time: Number(time),
    member,
    counter: Number(counter),
    payload: payload!,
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
