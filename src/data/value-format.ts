// A value is plain MessagePack where that carries it unchanged. Anything else inside it is written as the array
// [undefined, tag, ...parts], which no user value can be, and the whole gets a two-byte prefix so that plain values
// are decoded without a second pass. msgpackr's own extensions are global, and would change it for the application.

/** The first byte of a value that has tags. MessagePack never uses it. */
export const TAGGED = 0xc1;
/** The second byte, where the value holds binary data. */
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

/** The indexes that an array has, in time that does not depend on its holes. */
export function indexesOf(array: readonly unknown[]): number[] {
  return Object.keys(array)
    .filter((key) => String(Number(key) >>> 0) === key && Number(key) < array.length)
    .map(Number);
}

const TYPED_ARRAYS = new Map<string, new (buffer: ArrayBuffer) => ArrayBufferView>(
  [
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
export function binaryType(view: ArrayBufferView): string | undefined {
  if (Buffer.isBuffer(view)) return "Buffer";
  const name = (view as Uint8Array)[Symbol.toStringTag];
  return TYPED_ARRAYS.has(name) ? name : undefined;
}

export function bytesOf(view: ArrayBufferView): Buffer {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

/** A copy with memory of its own, so that its `.buffer` shows nothing else. */
export function makeBinary(type: string, bytes: Uint8Array): ArrayBufferView {
  const { buffer } = new Uint8Array(bytes);
  if (type === "Buffer") return Buffer.from(buffer);
  const Type = TYPED_ARRAYS.get(type);
  if (!Type) throw new Error("unknown binary type");
  return new Type(buffer);
}
