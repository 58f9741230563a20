// Writes MessagePack piece by piece, in the bytes that msgpackr would give. msgpackr itself takes only a whole tree,
// and building one that it carries unchanged cost more than the packing.

import { copyBytes, survivesUtf8, type Span } from "./bytes.js";

const FIRST_BYTES = 64 * 1024;
/** A buffer that has grown past this is not kept for the next value. */
const KEPT_BYTES = 4 * 1024 * 1024;
/** The most that a number or a header takes. */
const WORD_BYTES = 9;
/** Longer text is quicker to leave to the runtime. */
const SHORT_TEXT_LENGTH = 32;

/** The first byte of a header, for lengths under `short`, and for those of one, two and four bytes. */
export interface Family {
  readonly short: number;
  readonly codes: readonly [number, number, number, number];
}

export const ARRAY: Family = { short: 16, codes: [0x90, 0, 0xdc, 0xdd] };
export const MAP: Family = { short: 16, codes: [0x80, 0, 0xde, 0xdf] };
const TEXT: Family = { short: 32, codes: [0xa0, 0xd9, 0xda, 0xdb] };
const BINARY: Family = { short: 0, codes: [0, 0xc4, 0xc5, 0xc6] };
const UNSIGNED: Family = { short: 128, codes: [0, 0xcc, 0xcd, 0xce] };

export class Packer {
  /** Where the next byte goes. */
  at = 0;
  private buffer: Buffer = Buffer.allocUnsafeSlow(FIRST_BYTES);

  /** `approve` hears how many bytes are sure to be needed before the buffer grows, and may throw. */
  constructor(private readonly approve: (bytes: number) => void) {}

  /** Starts afresh, and returns what was written from `start` on. The next write overwrites it. */
  take(start: number): Span {
    const { buffer, at } = this;
    if (buffer.length > KEPT_BYTES) this.buffer = Buffer.allocUnsafeSlow(FIRST_BYTES);
    this.at = 0;
    return { buffer, start, end: at };
  }

  byte(code: number): void {
    this.reserve(0)[this.at++] = code;
  }

  nil(): void {
    this.byte(0xc0);
  }

  boolean(value: boolean): void {
    this.byte(value ? 0xc3 : 0xc2);
  }

  /** msgpackr's extension for it. */
  undefined(): void {
    this.word(0xd4, 0, 2);
  }

  number(value: number): void {
    if (value >>> 0 === value) return this.header(UNSIGNED, value);
    if ((value | 0) !== value) {
      this.byte(0xcb);
      this.at = this.buffer.writeDoubleBE(value, this.at);
    } else if (value >= -0x20) this.byte(value & 0xff);
    else if (value >= -0x80) this.word(0xd0, value, 1);
    else if (value >= -0x8000) this.word(0xd1, value, 2);
    else this.word(0xd2, value, 4);
  }

  /** Returns false, having written nothing, if UTF-8 would change the text. */
  text(text: string): boolean {
    const { length } = text;
    const buffer = this.reserve(length);
    if (length < SHORT_TEXT_LENGTH) {
      const start = this.at + 1;
      let bits = 0;
      for (let i = 0; i < length; i++) bits |= buffer[start + i] = text.charCodeAt(i);
      if (bits < 0x80) {
        buffer[start - 1] = 0xa0 | length;
        this.at = start + length;
        return true;
      }
    }
    if (!survivesUtf8(text)) return false;
    const bytes = Buffer.byteLength(text);
    this.header(TEXT, bytes);
    this.at += this.reserve(bytes).write(text, this.at, bytes);
    return true;
  }

  binary(bytes: Buffer): void {
    this.header(BINARY, bytes.length);
    copyBytes(bytes, 0, bytes.length, this.reserve(bytes.length), this.at);
    this.at += bytes.length;
  }

  header({ short, codes }: Family, length: number): void {
    if (length < short) this.byte(codes[0] + length);
    else if (length < 0x100 && codes[1] !== 0) this.word(codes[1], length, 1);
    else if (length < 0x10000) this.word(codes[2], length, 2);
    else this.word(codes[3], length, 4);
  }

  /** Replaces the bytes from `start` to `end` by the few that `write` writes. */
  replace(start: number, end: number, write: () => void): void {
    const tail = this.at;
    write();
    const written = Buffer.from(this.buffer.subarray(tail, this.at));
    this.buffer.copyWithin(start + written.length, end, tail).set(written, start);
    this.at -= end - start;
  }

  private word(code: number, value: number, bytes: number): void {
    const buffer = this.reserve(0);
    buffer[this.at++] = code;
    for (let shift = 8 * (bytes - 1); shift >= 0; shift -= 8) buffer[this.at++] = value >> shift;
  }

  /** Makes room for `bytes` and a word. */
  private reserve(bytes: number): Buffer {
    return this.at + bytes + WORD_BYTES <= this.buffer.length ? this.buffer : this.grow(this.at + bytes);
  }

  private grow(bytes: number): Buffer {
    this.approve(bytes);
    const grown = Buffer.allocUnsafeSlow(Math.max(bytes + FIRST_BYTES, 2 * this.buffer.length));
    this.buffer.copy(grown, 0, 0, this.at);
    return (this.buffer = grown);
  }
}
