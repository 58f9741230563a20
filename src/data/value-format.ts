// A value is plain MessagePack where that carries it unchanged. Anything else inside it is written as the array
// [undefined, tag, ...parts], which no user value can be, and the whole gets a two-byte prefix so that plain values
// are decoded without a second pass. msgpackr's own extensions are global, and would change it for the application.

import { types } from "node:util";

/** The first byte of a value that has tags. MessagePack never uses it. */
export const TAGGED = 0xc1;
/** The second byte, where the value holds what cannot be frozen: binary data or a RegExp. */
export const HOLDS_BINARY = 1;

export const Tag = {
  Text: 0,
  NegativeZero: 1,
  BigInt: 2,
  Date: 3,
  Binary: 4,
  Map: 5,
  Set: 6,
  Object: 7,
  SparseArray: 8,
  RegExp: 9,
  Error: 10,
} as const;

type Row = Record<string, unknown>;

/** Like `object[key] = value`, but never reaches a prototype. */
export function define(object: Row, key: string, value: unknown): void {
  if (key in Object.prototype) {
    Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
  } else {
    object[key] = value;
  }
}

/** For stored values, whose prototypes are all ours. */
export function isPlainObject(value: unknown): value is Row {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** Whether paths lead into a stored value. */
export function isContainer(value: unknown): value is Row {
  return isPlainObject(value) || Array.isArray(value) || value instanceof Error;
}

/** Whether a path leads on to `key`: to an array's length too, but not to an error's message or stack. */
export function hasChild(value: unknown, key: string): value is Row {
  if (isPlainObject(value) || Array.isArray(value)) return Object.hasOwn(value, key);
  return value instanceof Error && Object.prototype.propertyIsEnumerable.call(value, key);
}

export function makeRegExp(source: string, flags: string, lastIndex: number): RegExp {
  return Object.assign(new RegExp(source, flags), { lastIndex });
}

/** The indexes that an array has, in time that does not depend on its holes. */
export function indexesOf(array: readonly unknown[]): number[] {
  return Object.keys(array)
    .filter((key) => String(Number(key) >>> 0) === key && Number(key) < array.length)
    .map(Number);
}

export type Binary = ArrayBufferView | ArrayBufferLike;

export function isBinary(value: unknown): value is Binary {
  return ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value);
}

const VIEWS = new Map<string, new (buffer: ArrayBuffer) => ArrayBufferView>(
  [
    DataView,
    Int8Array,
    Uint8Array,
    Uint8ClampedArray,
    Int16Array,
    Uint16Array,
    Int32Array,
    Uint32Array,
    Float32Array,
    Float64Array,
    BigInt64Array,
    BigUint64Array,
  ].map((type) => [type.name, type]),
);

/** The name of a binary type that every supported runtime has. */
export function binaryType(view: Binary): string | undefined {
  if (!ArrayBuffer.isView(view)) return "ArrayBuffer";
  if (Buffer.isBuffer(view)) return "Buffer";
  const name = (view as Uint8Array)[Symbol.toStringTag];
  return VIEWS.has(name) ? name : undefined;
}

export function bytesOf(binary: Binary): Buffer {
  // One that was transferred away has no bytes, and cannot be viewed.
  if (!ArrayBuffer.isView(binary)) return binary.byteLength === 0 ? Buffer.alloc(0) : Buffer.from(binary);
  if (types.isDataView(binary) ? binary.buffer.byteLength === 0 : binary.byteLength === 0) return Buffer.alloc(0);
  return Buffer.from(binary.buffer, binary.byteOffset, binary.byteLength);
}

/** A copy with memory of its own, so that its `.buffer` shows nothing else. */
export function makeBinary(type: string, bytes: Uint8Array): Binary {
  const { buffer } = new Uint8Array(bytes);
  if (type === "ArrayBuffer") return buffer;
  if (type === "Buffer") return Buffer.from(buffer);
  const Type = VIEWS.get(type);
  if (!Type) throw new Error("unknown binary type");
  return new Type(buffer);
}
