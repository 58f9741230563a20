// Copying and freezing of decoded values. These hold only what decode.ts makes, which is why the loops here can be
// many times faster than structuredClone.

import { makeError, partsOf } from "./errors.js";
import { binaryType, bytesOf, indexesOf, makeBinary, makeRegExp } from "./value-format.js";

type Row = Record<string, unknown>;

export function copyValue(value: unknown): unknown {
  return typeof value === "object" && value !== null ? copyObject(value) : value;
}

function copyObject(value: object): object {
  if (Array.isArray(value)) return copyArray(value);
  // The first test is the quick one, and fails only for an object with a "constructor" of its own.
  if (value.constructor !== Object && Object.getPrototypeOf(value) !== Object.prototype) return copyBuiltIn(value);
  const copy: Row = { ...value };
  for (const key in copy) {
    const item = copy[key];
    if (typeof item === "object" && item !== null && Object.prototype.hasOwnProperty.call(copy, key)) {
      copy[key] = copyObject(item);
    }
  }
  return copy;
}

/** Past this length `slice` could spend its time on holes. */
const SURELY_QUICK_LENGTH = 4096;

function copyArray(array: unknown[]): unknown[] {
  if (array.length > SURELY_QUICK_LENGTH && array.includes(undefined)) {
    const sparse: unknown[] = [];
    for (const index of indexesOf(array)) sparse[index] = copyValue(array[index]);
    sparse.length = array.length;
    return sparse;
  }
  const copy = array.slice();
  for (let i = 0; i < copy.length; i++) {
    const item = copy[i];
    if (typeof item === "object" && item !== null) copy[i] = copyObject(item);
  }
  return copy;
}

function isBytes(value: object): value is ArrayBufferView | ArrayBuffer {
  return ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
}

function copyBuiltIn(value: object): object {
  if (isBytes(value)) return makeBinary(binaryType(value)!, bytesOf(value));
  if (value instanceof Map) return new Map(Array.from(value, ([key, item]) => [copyValue(key), copyValue(item)]));
  if (value instanceof Set) return new Set(Array.from(value, copyValue));
  if (value instanceof RegExp) return makeRegExp(value.source, value.flags, value.lastIndex);
  if (value instanceof Error) {
    const { type, hidden, own } = partsOf(value);
    return makeError({ type, hidden: copyObject(hidden) as Row, own: copyObject(own) as Row });
  }
  return new Date((value as Date).getTime());
}

function refuse(): never {
  throw new TypeError("A value from view() cannot be changed. Use get() for a copy.");
}

/** `Object.freeze` does not reach what these methods change, so a frozen value gets its own that throw. */
function refusals(methods: string[]): PropertyDescriptorMap {
  return Object.fromEntries(methods.map((name) => [name, { value: refuse }]));
}

const MAP_REFUSALS = refusals(["set", "delete", "clear"]);
const SET_REFUSALS = refusals(["add", "delete", "clear"]);
const DATE_REFUSALS = refusals(Object.getOwnPropertyNames(Date.prototype).filter((name) => name.startsWith("set")));

/** Freezes in place, all but binary data, which cannot be frozen, and a RegExp, which could then not search. */
export function deepFreeze(value: unknown): unknown {
  if (typeof value !== "object" || value === null || isBytes(value) || value instanceof RegExp) return value;
  if (value instanceof Map) {
    for (const pair of value) pair.forEach(deepFreeze);
    Object.defineProperties(value, MAP_REFUSALS);
  } else if (value instanceof Set) {
    value.forEach(deepFreeze);
    Object.defineProperties(value, SET_REFUSALS);
  } else if (Object.prototype.toString.call(value) === "[object Date]") {
    Object.defineProperties(value, DATE_REFUSALS);
  } else {
    if (value instanceof Error) Object.values(partsOf(value).hidden).forEach(deepFreeze);
    Object.values(value).forEach(deepFreeze);
  }
  return Object.freeze(value);
}
