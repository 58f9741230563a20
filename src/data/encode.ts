import { types } from "node:util";
import { messageOf, StorageError } from "../errors.js";
import { copyBytes, pack, spanOf, survivesUtf8, type Span } from "./bytes.js";
import { MAX_DEPTH } from "./path.js";
import { binaryType, bytesOf, HOLDS_BINARY, indexesOf, Tag, TAGGED } from "./value-format.js";

type Row = Record<string, unknown>;

/** Turns a user's value into a tree that msgpackr carries unchanged. All user code (getters, `toJSON`) runs here. */
class Encoder {
  tagged = false;
  binary = false;
  /** A lower bound of the encoded size, so that an oversized value is refused before it is all visited. */
  private bytes = 0;
  /** The containers on the way out of a value that nests too deep, to tell a cycle from mere depth. */
  private deepest: object[] | undefined = undefined;

  constructor(private readonly maxBytes: number) {}

  /** `undefined` for what JSON leaves out. */
  visit(value: unknown, key: string | number, depth: number): unknown {
    this.count(1);
    switch (typeof value) {
      case "string":
        this.count(value.length);
        return survivesUtf8(value) ? value : this.tag(Tag.Text, [Buffer.from(value, "utf16le")]);
      case "number":
        return value === 0 && 1 / value < 0 ? this.tag(Tag.NegativeZero, []) : value;
      case "boolean":
        return value;
      case "bigint":
        return this.tag(Tag.BigInt, [value.toString(16)]);
      case "object":
        return value === null ? null : this.object(value, key, depth, true);
      default:
        return undefined;
    }
  }

  private object(value: object, key: string | number, depth: number, useToJSON: boolean): unknown {
    const prototype: unknown = Object.getPrototypeOf(value);
    const ordinary = prototype === Object.prototype || prototype === Array.prototype;
    const builtIn = ordinary ? undefined : this.builtIn(value, depth);
    if (builtIn) return builtIn;

    const { toJSON } = value as { toJSON?: unknown };
    if (useToJSON && typeof toJSON === "function") {
      const json: unknown = toJSON.call(value, String(key));
      return typeof json === "object" && json ? this.object(json, key, depth, false) : this.visit(json, key, depth);
    }
    if (!ordinary && types.isBoxedPrimitive(value)) return this.visit(value.valueOf(), key, depth);

    this.enter(value, depth);
    return Array.isArray(value) ? this.array(value, depth + 1) : this.properties(value as Row, depth + 1);
  }

  private builtIn(value: object, depth: number): unknown[] | undefined {
    if (types.isDate(value)) return this.tag(Tag.Date, [value.getTime()]);
    if (ArrayBuffer.isView(value)) {
      const type = binaryType(value);
      if (type === undefined) return undefined;
      this.count(value.byteLength);
      this.binary = true;
      return this.tag(Tag.Binary, [type, bytesOf(value)]);
    }
    const isMap = types.isMap(value);
    if (!isMap && !types.isSet(value)) return undefined;
    this.enter(value, depth);
    const items = isMap ? [...value].flat() : [...value];
    return this.tag(
      isMap ? Tag.Map : Tag.Set,
      items.map((item) => this.visit(item, "", depth + 1) ?? null),
    );
  }

  private array(array: unknown[], depth: number): unknown[] {
    const items: unknown[] = [];
    for (let i = 0; i < array.length; i++) {
      const item = array[i];
      if (item === undefined && !(i in array)) {
        // What was visited is kept: starting again would double the work at every level.
        const pairs = indexesOf(array).flatMap((at) => [
          at,
          at < i ? items[at] : (this.visit(array[at], at, depth) ?? null),
        ]);
        return this.tag(Tag.SparseArray, [array.length, ...pairs]);
      }
      items.push(this.visit(item, i, depth) ?? null);
    }
    return items;
  }

  private properties(object: Row, depth: number): unknown {
    // One spread reads every property, and is much quicker than building the copy key by key.
    const copy: Row = { ...object };
    let troubled = false;
    for (const key in copy) {
      if (!Object.prototype.hasOwnProperty.call(copy, key)) continue;
      const item = copy[key];
      const wire = this.visit(item, key, depth);
      if (wire === undefined) delete copy[key];
      else if (wire !== item) copy[key] = wire;
      if (wire !== undefined) this.count(key.length);
      troubled ||= troublesMsgpackr(key);
    }
    if (!troubled) return copy;
    return this.tag(
      Tag.Object,
      Object.entries(copy).flatMap(([key, wire]) => [this.visit(key, "", depth), wire]),
    );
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

  private count(bytes: number): void {
    if ((this.bytes += bytes) > this.maxBytes) throw tooLarge(this.maxBytes);
  }

  private tag(tag: number, parts: unknown[]): unknown[] {
    this.tagged = true;
    return [undefined, tag, ...parts];
  }
}

/** msgpackr renames the first of these keys and takes the others for the methods. */
function troublesMsgpackr(key: string): boolean {
  return key === "__proto__" || key === "constructor" || key === "hasOwnProperty" || !survivesUtf8(key);
}

function tooLarge(maxBytes: number): StorageError {
  return new StorageError(
    "ERR_TOO_LARGE",
    `The value takes more than ${maxBytes} bytes. Split it, or raise maxValueBytes (and maxBytes, if it is set).`,
  );
}

/**
 * The bytes of a value that is to lie under `depth` containers. They may be scratch space: copy them before
 * encoding anything else.
 */
export function encodeValue(value: unknown, depth = 0, maxBytes = Infinity): Span {
  const encoder = new Encoder(maxBytes);
  let tree: unknown;
  try {
    tree = encoder.visit(value, "", depth);
  } catch (cause) {
    if (cause instanceof StorageError) throw cause;
    throw new StorageError("ERR_INVALID_VALUE", `Reading the value threw: ${messageOf(cause)}`, { cause });
  }
  if (tree === undefined) {
    const what = typeof value === "object" ? "An object whose toJSON returns nothing" : `A bare ${typeof value}`;
    throw new StorageError("ERR_INVALID_VALUE", `${what} cannot be stored. Pass data instead.`);
  }
  const packed = pack(tree);
  const length = packed.end - packed.start + (encoder.tagged ? 2 : 0);
  if (length > maxBytes) throw tooLarge(maxBytes);
  if (!encoder.tagged) return packed;

  const bytes = Buffer.allocUnsafe(length);
  bytes[0] = TAGGED;
  bytes[1] = encoder.binary ? HOLDS_BINARY : 0;
  copyBytes(packed.buffer, packed.start, packed.end, bytes, 2);
  return spanOf(bytes);
}
