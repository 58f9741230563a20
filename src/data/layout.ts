// Finds the children of an encoded array or object without decoding it. Decoded, a value can take fifty times its
// bytes, and a write inside it must not cost every member that.

import { copyBytes, spanOf, type Span } from "./bytes.js";
import { hashOf, mix, SEED } from "./hash.js";
import { OBJECT } from "./node.js";
import { toIndex } from "./path.js";
import { HOLDS_BINARY, Tag, TAGGED } from "./value-format.js";

const NIL = 0xc0;
const EMPTY_MAP = 0x80;
/** A tagged part is an array that starts with these three bytes, and then its tag. */
const MARKER = 0xd4;
const MARKER_BYTES = 3;
const PREFIX_BYTES = 2;

/** The bytes that follow each code from 0xc0 on, not counting the text or items that they announce. */
// prettier-ignore
const FOLLOWING = [0, -1, 0, 0, 1, 2, 4, -1, -1, -1, 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, -1, -1, -1, -1, 1, 2, 4, 2, 4, 2, 4];

const isArrayCode = (code: number): boolean => code >> 4 === 9 || code === 0xdc || code === 0xdd;
const isMapCode = (code: number): boolean => code >> 4 === 8 || code === 0xde || code === 0xdf;

/** Reads MessagePack, and throws where it makes no sense. */
class Cursor {
  /** Whether anything skipped was tagged, and whether it was of a kind that cannot be frozen. */
  tagged = false;
  binary = false;

  constructor(
    readonly buffer: Buffer,
    public at: number,
    private readonly end: number,
  ) {}

  /** Reads the length of an array, a map or text, or else an unsigned number. */
  number(): number {
    const code = this.buffer[this.at++]!;
    if (code < 0xc0) return code < 0x80 ? code : code & (code < 0xa0 ? 15 : 31);
    const bytes = FOLLOWING[code - 0xc0]!;
    return this.buffer.readUIntBE((this.at += bytes) - bytes, bytes);
  }

  skip(): void {
    const { buffer } = this;
    for (let left = 1; left > 0; left--) {
      const code = buffer[this.at]!;
      if (code < 0x80 || code >= 0xe0) this.at++;
      else if (isArrayCode(code)) left += this.number();
      else if (isMapCode(code)) left += 2 * this.number();
      else if (code < 0xc0 || code >= 0xd9 || (code >= 0xc4 && code <= 0xc6)) this.at = this.number() + this.at;
      else this.skipWord(code);
      if (!(this.at <= this.end)) throw new Error("the value runs past its end");
    }
  }

  /** Reads a key of an object. */
  key(): string {
    const isRaw = isArrayCode(this.buffer[this.at]!);
    if (isRaw) this.at += 2 + MARKER_BYTES;
    const bytes = this.number();
    return this.buffer.toString(isRaw ? "utf16le" : "utf8", this.at, (this.at += bytes));
  }

  /** Skips a key that has a byte for each character, and returns their number. At any other it stays, and gives -1. */
  asciiKey(): number {
    const { buffer, at } = this;
    const bytes = isArrayCode(buffer[at]!) ? -1 : this.number();
    let bits = bytes < 0 || this.at + bytes > this.end ? 0x80 : 0;
    for (let i = 0; i < bytes && bits < 0x80; i++) bits |= buffer[this.at + i]!;
    this.at = bits < 0x80 ? this.at + bytes : at;
    return bits < 0x80 ? bytes : -1;
  }

  private skipWord(code: number): void {
    if (FOLLOWING[code - 0xc0]! < 0) throw new Error("an unknown code");
    this.at += 1 + FOLLOWING[code - 0xc0]!;
    if (code !== MARKER) return;
    this.tagged = true;
    this.binary ||= this.buffer[this.at] === Tag.Binary || this.buffer[this.at] === Tag.RegExp;
  }
}

/** Items alone, or each after its index, or each after its key. */
type Form = "dense" | "sparse" | "object";

/** A value of this size has a buffer of its own, and is worth reading only once. */
const REMEMBERED_BYTES = 16 * 1024;
const remembered = new WeakMap<Buffer, Map<number, Layout | undefined>>();

/** Where a container's children lie, from the start of its bytes. It holds no bytes itself, so they may move. */
export class Layout {
  /** As a branch counts it. */
  size = 1;
  /** Where each child starts, with its key, and then where the last ends. */
  private readonly offsets: Uint32Array;
  /** For an object: the children plus 1, by the hashes of their keys. Made when a key is first looked for. */
  private slots: Int32Array | undefined = undefined;

  /** For an error: where the object of its own properties starts. */
  private ownAt = -1;

  private constructor(
    private readonly form: Form,
    readonly count: number,
    /** As a branch has it. */
    readonly length: number,
    /** Where the items start that come before the children, and how many they are. A plain map has no such field. */
    private readonly lead: { readonly offset: number; readonly items: number } | undefined,
  ) {
    this.offsets = new Uint32Array(count + 1);
  }

  /** Gives nothing for a value that paths do not lead into, or that is malformed. */
  static of(span: Span): Layout | undefined {
    if (span.end - span.start < REMEMBERED_BYTES) return Layout.read(span);
    const known = remembered.get(span.buffer) ?? new Map<number, Layout | undefined>();
    if (!known.has(span.start)) remembered.set(span.buffer, known.set(span.start, Layout.read(span)));
    return known.get(span.start);
  }

  private static read({ buffer, start, end }: Span): Layout | undefined {
    const cursor = new Cursor(buffer, buffer[start] === TAGGED ? start + PREFIX_BYTES : start, end);
    try {
      return start < end ? Layout.begin(cursor, start, end)?.scan(cursor, start) : undefined;
    } catch {
      return undefined;
    }
  }

  private static begin(cursor: Cursor, start: number, end: number): Layout | undefined {
    const { buffer } = cursor;
    const code = buffer[cursor.at]!;
    if (!isMapCode(code) && !isArrayCode(code)) return undefined;
    const items = cursor.number();
    const offset = cursor.at - start;
    if (items > end - cursor.at) return undefined;
    if (isMapCode(code)) return new Layout("object", items, OBJECT, undefined);
    if (items === 0 || buffer[cursor.at] !== MARKER) return new Layout("dense", items, items, { offset, items: 0 });
    cursor.at += MARKER_BYTES;
    const tag = cursor.number();
    if (tag === Tag.Object) return new Layout("object", (items - 2) >> 1, OBJECT, { offset, items: 2 });
    if (tag === Tag.SparseArray) return new Layout("sparse", (items - 3) >> 1, cursor.number(), { offset, items: 3 });
    if (tag !== Tag.Error) return undefined;
    // Its type, and then its own properties.
    cursor.skip();
    const ownAt = cursor.at - start;
    const own = Layout.begin(cursor, start, end);
    if (own) own.ownAt = ownAt;
    return own;
  }

  /** The number of the child with this key, or -1. */
  find(span: Span, key: string): number {
    if (this.form === "object") {
      const slots = (this.slots ??= this.hashKeys(span));
      let slot = hashOf(key) & (slots.length - 1);
      while (slots[slot] !== 0 && this.keyAt(span, slots[slot]! - 1) !== key) slot = (slot + 1) & (slots.length - 1);
      return slots[slot]! - 1;
    }
    const index = toIndex(key);
    if (this.form === "dense") return index < this.count ? index : -1;
    for (let low = 0, high = this.count; low < high;) {
      const middle = (low + high) >> 1;
      const found = this.cursorAt(span, middle).number();
      if (found === index) return middle;
      if (found < index) low = middle + 1;
      else high = middle;
    }
    return -1;
  }

  keyAt(span: Span, child: number): string {
    if (this.form === "dense") return String(child);
    const cursor = this.cursorAt(span, child);
    return this.form === "sparse" ? String(cursor.number()) : cursor.key();
  }

  /** A child's bytes as a value of its own: a part of `span`, or a copy if it needs a prefix. */
  valueAt(span: Span, child: number): Span {
    const { buffer } = span;
    const start = this.valueStart(span, child);
    const end = span.start + this.offsets[child + 1]!;
    const cursor = new Cursor(buffer, start, end);
    if (buffer[span.start] === TAGGED) cursor.skip();
    if (!cursor.tagged) return { buffer, start, end };
    const copy = Buffer.allocUnsafe(PREFIX_BYTES + end - start);
    copy[0] = TAGGED;
    copy[1] = cursor.binary ? HOLDS_BINARY : 0;
    copyBytes(buffer, start, end, copy, PREFIX_BYTES);
    return { buffer: copy, start: 0, end: copy.length };
  }

  /** If the container is an error, the same without the children. */
  errorShell({ buffer, start, end }: Span): Span | undefined {
    if (this.ownAt < 0) return undefined;
    const rest = buffer.subarray(start + this.offsets[this.count]!, end);
    return spanOf(Buffer.concat([buffer.subarray(start, start + this.ownAt), Buffer.of(EMPTY_MAP), rest]));
  }

  bytesAt(child: number): number {
    return this.offsets[child + 1]! - this.offsets[child]!;
  }

  /**
   * The container without the values of some children, each of which is `null` instead, or left out if `gone` gives
   * true for it. A dense array cannot leave one out, and has `holes` for those.
   */
  without(span: Span, gone: ReadonlyMap<number, boolean>): { span: Span; holes: number[] } {
    if (gone.size === 0) return { span, holes: [] };
    const { lead, offsets, form } = this;
    const children = Uint32Array.from(gone.keys()).sort();
    let room = span.end - span.start + 4;
    for (const child of children) room -= span.start + offsets[child + 1]! - this.valueStart(span, child) - 1;
    const buffer = Buffer.allocUnsafeSlow(room);
    const headerAt = span.buffer[span.start] === TAGGED ? span.buffer.copy(buffer, 0, span.start, span.start + 2) : 0;
    let at = headerAt + 5;
    let from = span.start + (lead?.offset ?? offsets[0]!);
    const copyUpTo = (end: number): void => {
      copyBytes(span.buffer, from, end, buffer, at);
      at += end - from;
    };
    const holes: number[] = [];
    let { count } = this;
    for (const child of children) {
      const isLeftOut = gone.get(child)! && form !== "dense";
      copyUpTo(isLeftOut ? span.start + offsets[child]! : this.valueStart(span, child));
      from = span.start + offsets[child + 1]!;
      if (isLeftOut) count--;
      else buffer[at++] = NIL;
      if (gone.get(child)! && !isLeftOut) holes.push(child);
    }
    copyUpTo(span.start + offsets[this.count]!);
    buffer[headerAt] = lead ? 0xdd : 0xdf;
    buffer.writeUInt32BE(lead ? lead.items + count * (form === "dense" ? 1 : 2) : count, headerAt + 1);
    return { span: { buffer, start: 0, end: at }, holes };
  }

  private scan(cursor: Cursor, start: number): this {
    const { offsets, form, count } = this;
    for (let child = 0, digits = 1, longerFrom = 10; child < count; child++) {
      offsets[child] = cursor.at - start;
      if (form === "object") {
        const bytes = cursor.asciiKey();
        this.size += bytes < 0 ? cursor.key().length : bytes;
      } else {
        for (const index = form === "dense" ? child : cursor.number(); index >= longerFrom; longerFrom *= 10) digits++;
        this.size += digits;
      }
      const { at } = cursor;
      cursor.tagged = false;
      cursor.skip();
      this.size += cursor.at - at + (cursor.tagged ? PREFIX_BYTES : 0);
    }
    offsets[count] = cursor.at - start;
    return this;
  }

  private hashKeys(span: Span): Int32Array {
    const slots = new Int32Array(2 ** Math.ceil(Math.log2(1.5 * this.count + 1)));
    const cursor = new Cursor(span.buffer, 0, span.end);
    for (let child = 0; child < this.count; child++) {
      cursor.at = span.start + this.offsets[child]!;
      const bytes = cursor.asciiKey();
      let slot = bytes < 0 ? hashOf(cursor.key()) : SEED;
      for (let at = cursor.at - bytes; at < cursor.at; at++) slot = mix(slot, span.buffer[at]!);
      while (slots[(slot &= slots.length - 1)] !== 0) slot++;
      slots[slot] = child + 1;
    }
    return slots;
  }

  private cursorAt({ buffer, start, end }: Span, child: number): Cursor {
    return new Cursor(buffer, start + this.offsets[child]!, end);
  }

  private valueStart(span: Span, child: number): number {
    if (this.form === "dense") return span.start + this.offsets[child]!;
    const cursor = this.cursorAt(span, child);
    cursor.skip();
    return cursor.at;
  }
}
