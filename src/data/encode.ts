import { types } from "node:util";
import { messageOf, StorageError } from "../api/errors.js";
import type { Span } from "./bytes.js";
import { isError, partsOf } from "./errors.js";
import { warnIfNotData, warnOfLostCause, warnOfLostProperties } from "./not-data.js";
import { ARRAY, MAP, Packer } from "./packer.js";
import { MAX_DEPTH } from "./path.js";
import { binaryType, bytesOf, HOLDS_BINARY, indexesOf, Tag, TAGGED, type Binary } from "./value-format.js";

type Row = Record<string, unknown>;

/** Room for the mark of a value that turns out to have tags. */
const PREFIX_BYTES = 2;

/** Writes a user's value in one pass. All user code (getters, `toJSON`) runs here, once. */
class Encoder {
  private readonly out = new Packer((bytes) => this.checkSize(bytes - PREFIX_BYTES));
  private maxBytes = Infinity;
  private tagged = false;
  private binary = false;
  private inCause = false;
  /** The containers on the way out of a value that nests too deep, to tell a cycle from mere depth. */
  private deepest: object[] | undefined = undefined;

  encode(value: unknown, depth: number, maxBytes: number): Span {
    this.maxBytes = maxBytes;
    this.tagged = this.binary = false;
    this.out.at = PREFIX_BYTES;
    if (!this.visit(value, "", depth)) {
      const what = typeof value === "object" ? "An object whose toJSON returns nothing" : `A bare ${typeof value}`;
      throw new StorageError("ERR_INVALID_VALUE", `${what} cannot be stored. Pass data instead.`);
    }
    this.deepest = undefined;
    const bytes = this.out.take(this.tagged ? 0 : PREFIX_BYTES);
    this.checkSize(bytes.end - bytes.start);
    bytes.buffer[0] = TAGGED;
    bytes.buffer[1] = this.binary ? HOLDS_BINARY : 0;
    return bytes;
  }

  /** Returns false, having written nothing, for what JSON leaves out. */
  private visit(value: unknown, key: string | number, depth: number): boolean {
    const { out } = this;
    if (typeof value === "string") this.text(value);
    else if (typeof value === "number") this.number(value);
    else if (typeof value === "boolean") out.boolean(value);
    else if (value === null) out.nil();
    else if (typeof value === "object") return this.object(value, key, depth, true);
    else if (typeof value === "bigint") this.tag(Tag.BigInt, 1).text(value.toString(16));
    else return false;
    return true;
  }

  private item(value: unknown, key: string | number, depth: number): void {
    if (!this.visit(value, key, depth)) this.out.nil();
  }

  private text(text: string): void {
    if (!this.out.text(text)) this.rawText(text);
  }

  private rawText(text: string): void {
    this.tag(Tag.Text, 1).binary(Buffer.from(text, "utf16le"));
  }

  private number(value: number): void {
    if (Object.is(value, -0)) this.tag(Tag.NegativeZero, 0);
    else this.out.number(value);
  }

  private object(value: object, key: string | number, depth: number, useToJSON: boolean): boolean {
    const prototype: unknown = Object.getPrototypeOf(value);
    const ordinary = prototype === Object.prototype || prototype === Array.prototype;
    if (!ordinary && this.builtIn(value, depth)) return true;

    const { toJSON } = value as { toJSON?: unknown };
    if (useToJSON && typeof toJSON === "function") {
      const json: unknown = toJSON.call(value, String(key));
      return typeof json === "object" && json ? this.object(json, key, depth, false) : this.visit(json, key, depth);
    }
    if (!ordinary && !Array.isArray(value)) {
      if (types.isBoxedPrimitive(value)) return this.visit(value.valueOf(), key, depth);
      if (this.builtInWithoutToJSON(value, depth)) return true;
      warnIfNotData(value);
    }

    this.enter(value, depth);
    if (Array.isArray(value)) this.array(value, depth + 1);
    else this.properties(value as Row, depth + 1);
    return true;
  }

  private builtIn(value: object, depth: number): boolean {
    if (ArrayBuffer.isView(value) && !types.isDataView(value) && binaryType(value) !== undefined) {
      this.bytes(value);
    } else if (types.isDate(value)) {
      const time = value.getTime();
      this.tag(Tag.Date, 1).number(time);
    } else if (types.isMap(value) || types.isSet(value)) {
      this.enter(value, depth);
      const items = types.isMap(value) ? [...value].flat() : [...value];
      this.tag(types.isMap(value) ? Tag.Map : Tag.Set, items.length);
      for (const item of items) this.item(item, "", depth + 1);
    } else {
      return false;
    }
    return true;
  }

  /** The types for which a `toJSON` comes first. */
  private builtInWithoutToJSON(value: object, depth: number): boolean {
    if (types.isAnyArrayBuffer(value) || types.isDataView(value)) {
      warnOfLostProperties(value, binaryType(value)!);
      this.bytes(value);
    } else if (types.isRegExp(value)) {
      warnOfLostProperties(value, "RegExp");
      this.binary = true;
      this.tag(Tag.RegExp, 3);
      this.text(value.source);
      this.text(value.flags);
      this.out.number(Number(value.lastIndex));
    } else if (isError(value)) {
      this.error(value, depth);
    } else {
      return false;
    }
    return true;
  }

  private bytes(binary: Binary): void {
    this.binary = true;
    this.tag(Tag.Binary, 2).text(binaryType(binary)!);
    this.out.binary(bytesOf(binary));
  }

  private error(error: Error, depth: number): void {
    this.enter(error, depth);
    const { type, hidden, own } = partsOf(error);
    this.tag(Tag.Error, 2 + 2 * Object.keys(hidden).length).text(type);
    this.properties(own, depth + 1);
    for (const [key, value] of Object.entries(hidden)) {
      this.text(key);
      if (this.inCause || typeof value !== "object") this.item(value, key, depth + 1);
      else this.cause(value, key, depth + 1);
    }
  }

  /** A cause is often a request or a socket, full of cycles. That is no reason to refuse the error. */
  private cause(value: unknown, key: string, depth: number): void {
    const { at } = this.out;
    this.inCause = true;
    try {
      this.item(value, key, depth);
    } catch {
      this.out.at = at;
      this.out.nil();
      warnOfLostCause(key);
    }
    this.inCause = false;
  }

  private array(array: unknown[], depth: number): void {
    const { length } = array;
    for (let i = 0; i < length; i++) if (!(i in array)) return this.sparseArray(array, depth);
    this.out.header(ARRAY, length);
    for (let i = 0; i < length; i++) this.item(array[i], i, depth);
  }

  private sparseArray(array: unknown[], depth: number): void {
    const indexes = indexesOf(array);
    this.tag(Tag.SparseArray, 1 + 2 * indexes.length).number(array.length);
    for (const index of indexes) {
      this.out.number(index);
      this.item(array[index], index, depth);
    }
  }

  /** A map and a tagged object differ only in their headers, so a wrong guess is mended at the end. */
  private properties(object: Row, depth: number): void {
    const { out } = this;
    const expected = Object.keys(object).length;
    const start = out.at;
    out.header(MAP, expected);
    const body = out.at;
    let count = 0;
    let troubled = false;
    for (const key in object) {
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      const { at } = out;
      const { tagged } = this;
      const isUtf8 = out.text(key);
      if (!isUtf8) this.rawText(key);
      if (this.visit(object[key], key, depth)) {
        count++;
        troubled ||= !isUtf8 || troublesMsgpackr(key);
      } else {
        out.at = at;
        this.tagged = tagged;
      }
    }
    if (troubled || count !== expected) this.mendHeader(start, body, count, troubled);
  }

  private mendHeader(start: number, end: number, count: number, troubled: boolean): void {
    this.out.replace(start, end, () => (troubled ? this.tag(Tag.Object, 2 * count) : this.out.header(MAP, count)));
  }

  private enter(container: object, depth: number): void {
    if (depth < MAX_DEPTH / 2) return;
    (this.deepest ??= []).length = depth;
    if (depth >= MAX_DEPTH) {
      const problem = this.deepest.includes(container) ? "contains itself" : `nests past ${MAX_DEPTH} levels`;
      throw new StorageError("ERR_INVALID_VALUE", `The value ${problem}. Store a flatter one, without cycles.`);
    }
    this.deepest.push(container);
  }

  /** Begins a tagged value. The caller writes its parts. */
  private tag(tag: number, parts: number): Packer {
    const { out } = this;
    this.tagged = true;
    out.header(ARRAY, 2 + parts);
    out.undefined();
    out.number(tag);
    return out;
  }

  private checkSize(bytes: number): void {
    if (bytes <= this.maxBytes) return;
    throw new StorageError(
      "ERR_TOO_LARGE",
      `The value takes more than ${this.maxBytes} bytes. Split it, or raise maxValueBytes (and maxBytes, if it is set).`,
    );
  }
}

/** In a map, msgpackr renames the first of these keys and takes the others for the methods. */
function troublesMsgpackr(key: string): boolean {
  return key === "__proto__" || key === "constructor" || key === "hasOwnProperty";
}

/** Missing while it is at work, because a getter may store a value of its own. One that threw is not used again. */
let idle: Encoder | undefined;

/**
 * The bytes of a value that is to lie under `depth` containers. They are scratch space: copy them before encoding
 * anything else.
 */
export function encodeValue(value: unknown, depth = 0, maxBytes = Infinity): Span {
  const encoder = idle ?? new Encoder();
  idle = undefined;
  try {
    const bytes = encoder.encode(value, depth, maxBytes);
    idle = encoder;
    return bytes;
  } catch (cause) {
    if (cause instanceof StorageError) throw cause;
    throw new StorageError("ERR_INVALID_VALUE", `Reading the value threw: ${messageOf(cause)}`, { cause });
  }
}
