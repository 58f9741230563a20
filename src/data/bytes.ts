import { Packr, RESET_BUFFER_MODE, REUSE_BUFFER_MODE, Unpackr } from "./msgpackr.js";

/** Some bytes of a buffer: cheaper to make than a subarray. */
export interface Span {
  readonly buffer: Buffer;
  readonly start: number;
  readonly end: number;
}

export const NO_BYTES = Buffer.alloc(0);
export const EMPTY_SPAN: Span = { buffer: NO_BYTES, start: 0, end: 0 };

export function spanOf(buffer: Buffer): Span {
  return { buffer, start: 0, end: buffer.length };
}

/** A native copy costs about as much as this many bytes moved by hand. */
const SHORT_COPY_BYTES = 48;

export function copyBytes(source: Buffer, start: number, end: number, target: Buffer, at: number): void {
  if (end - start > SHORT_COPY_BYTES) {
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
  } else {
    for (let i = start; i < end; i++) target[at++] = source[i]!;
  }
}

export function toBuffer({ buffer, start, end }: Span): Buffer {
  return Buffer.from(buffer.subarray(start, end));
}

const packr = new Packr({ useRecords: false, variableMapSize: true });
const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: true });

const SCRATCH_BYTES = 64 * 1024;
const MAX_SCRATCH_BYTES = 4 * 1024 * 1024;

/** MessagePack for `value`, in scratch space that the next call overwrites. */
export function pack(value: unknown): Span {
  const buffer = packr.pack(value, REUSE_BUFFER_MODE | RESET_BUFFER_MODE) as Buffer & { start: number; end: number };
  // msgpackr would keep the room that its largest value ever took.
  if (buffer.length > MAX_SCRATCH_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(SCRATCH_BYTES));
  return { buffer, start: buffer.start, end: buffer.end };
}

/** Binary data in the result shares memory with `buffer`. */
export function unpack(buffer: Buffer, start: number, end: number): unknown {
  if (end <= start) throw new Error("no bytes to decode");
  return unpackr.unpack(buffer, { start, end });
}

/** Whether UTF-8 carries this text unchanged. It has no half surrogate pairs, and decoders drop a leading BOM. */
export function survivesUtf8(text: string): boolean {
  return text.isWellFormed() && (text === "" || text.charCodeAt(0) !== 0xfeff);
}

/** V8 copies a shorter piece of a string. A longer one only points into the whole, and keeps it alive. */
const SHORTEST_SLICE = 13;

/** The same text, holding on to no longer string. Joining makes a flat copy, where adding would not. */
export function detach(text: string): string {
  return text.length < SHORTEST_SLICE ? text : [text.slice(0, 1), text.slice(1)].join("");
}

/**
 * Slower than `detach`, for a key that callers will look up again and again. V8 keeps one copy of each property name, and
 * points the caller's string to it, so that the two are compared without being read.
 */
export function intern(text: string): string {
  if (text.length < SHORTEST_SLICE) return text;
  const names = Object.create(null) as Record<string, true>;
  names[text] = true;
  return Object.keys(names)[0]!;
}

export function textToWire(text: string): string | Buffer {
  return survivesUtf8(text) ? text : Buffer.from(text, "utf16le");
}

export function textFromWire(wire: unknown): string {
  // msgpackr cuts neighbouring strings from one.
  if (typeof wire === "string") return detach(wire);
  if (Buffer.isBuffer(wire)) return wire.toString("utf16le");
  throw new Error("expected text");
}

export function numberFromWire(wire: unknown): number {
  if (typeof wire === "number" && !Number.isNaN(wire)) return wire;
  throw new Error("expected a number");
}

export function arrayFromWire(wire: unknown): unknown[] {
  if (Array.isArray(wire)) return wire;
  throw new Error("expected an array");
}

/**
 * The shape of batches and snapshot chunks: a length, that many bytes of MessagePack fields, then the values' bytes
 * one after another, which are passed on without being decoded.
 */
export function packTable(fields: unknown[], valueBytes: number): { table: Buffer; valuesAt: number } {
  const { buffer, start, end } = pack(fields);
  const valuesAt = 4 + end - start;
  const table = Buffer.allocUnsafe(valuesAt + valueBytes);
  table.writeUInt32LE(end - start, 0);
  copyBytes(buffer, start, end, table, 4);
  return { table, valuesAt };
}

/** msgpackr makes a DataView for each buffer that is new to it, which costs more than copying a few fields here. */
const fewFields = Buffer.allocUnsafeSlow(128);

/** With `isFleeting`, binary fields may last only until the next call. */
export function unpackTable(table: Buffer, isFleeting = false): { fields: unknown[]; values: Span } {
  const valuesAt = 4 + table.readUInt32LE(0);
  if (valuesAt > table.length) throw new Error("the fields run past the end");
  const source = isFleeting && valuesAt <= fewFields.length ? fewFields : table;
  if (source === fewFields) for (let i = 4; i < valuesAt; i++) fewFields[i] = table[i]!;
  const fields = arrayFromWire(unpack(source, 4, valuesAt));
  return { fields, values: { buffer: table, start: valuesAt, end: table.length } };
}
