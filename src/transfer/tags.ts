// Stored values as JSON. What JSON lacks becomes an object with one key, a tag such as "$date". In an export, a key of
// the user's that starts with "$" gets one more, so it is never taken for a tag.

import { HIDDEN_KEYS, makeError, partsOf } from "../data/errors.js";
import { toIndex } from "../data/path.js";
import {
  binaryType,
  bytesOf,
  define,
  indexesOf,
  isBinary,
  isPlainObject,
  makeBinary,
  makeRegExp,
  type Binary,
} from "../data/value-format.js";
import { describe } from "../api/errors.js";
import { pathText } from "./path-text.js";

/** A multiple of three, so that only the last piece has padding. */
const BINARY_PIECE_BYTES = 3 * 1024 * 1024;
const ODD_NUMBERS: unknown[] = ["NaN", "Infinity", "-Infinity", "-0"];

/** A tree that `JSON.stringify` keeps whole. Without `guardKeys` it is easier to read, but cannot be read back. */
export function toTagged(value: unknown, guardKeys = false): unknown {
  if (typeof value === "bigint") return { $bigint: String(value) };
  if (typeof value === "number" && !Number.isFinite(value)) return { $number: String(value) };
  if (typeof value !== "object" || value === null) return Object.is(value, -0) ? { $number: "-0" } : value;
  const inner = (item: unknown): unknown => toTagged(item, guardKeys);
  if (Array.isArray(value)) {
    if (!value.includes(undefined)) return value.map(inner);
    const items = indexesOf(value).map((index): [number, unknown] => [index, inner(value[index])]);
    return { $sparse: { ...Object.fromEntries(items), length: value.length } };
  }
  if (value instanceof Date) return { $date: value.toJSON() };
  if (value instanceof Map) return { $map: Array.from(value, (pair) => pair.map(inner)) };
  if (value instanceof Set) return { $set: Array.from(value, inner) };
  if (value instanceof RegExp)
    return { $regexp: [value.source, value.flags, ...(value.lastIndex ? [value.lastIndex] : [])] };
  if (value instanceof Error) {
    const { type, hidden, own } = partsOf(value);
    return { $error: [type, inner(hidden), inner(own)] };
  }
  if (isBinary(value)) return { $binary: [binaryType(value), ...base64Pieces(bytesOf(value))] };
  const object = {};
  for (const [key, item] of Object.entries(value)) {
    define(object, guardKeys && key.startsWith("$") ? `$${key}` : key, inner(item));
  }
  return object;
}

function base64Pieces(bytes: Buffer): string[] {
  const pieces = [];
  for (let at = 0; at === 0 || at < bytes.length; at += BINARY_PIECE_BYTES) {
    pieces.push(bytes.toString("base64", at, at + BINARY_PIECE_BYTES));
  }
  return pieces;
}

type Inner = (json: unknown, key: string | number) => unknown;

/** For each tag: what it must hold, and how to read that. `undefined` says that it holds something else. */
const TAGS: Record<string, [expected: string, read: (json: unknown, inner: Inner) => unknown]> = {
  $number: [
    '"NaN", "Infinity", "-Infinity" or "-0"',
    (json) => (ODD_NUMBERS.includes(json) ? Number(json) : undefined),
  ],
  $bigint: [
    "digits in quotes",
    (json) => (typeof json === "string" && /^-?\d+$/.test(json) ? BigInt(json) : undefined),
  ],
  $date: ['a time such as "2024-02-29T12:00:00.000Z", or null', readDate],
  $set: ["an array", (json, inner) => (Array.isArray(json) ? new Set(json.map(inner)) : undefined)],
  $map: ["an array of [key, value] pairs", readMap],
  $sparse: ['an object with a "length" and indexes below it', readSparse],
  $binary: ['a type such as "Buffer", then base64 of whole elements', readBinary],
  $regexp: ["a valid pattern, then its flags", readRegExp],
  $error: ['a class such as "TypeError", an object with its message and stack, and one with its properties', readError],
};

/** The value that `toTagged` with `guardKeys` was given. Throws an error that names the path of a bad tag. */
export function fromTagged(json: unknown, path: string[]): unknown {
  if (typeof json !== "object" || json === null) return json;
  const inner: Inner = (item, key) => {
    if (typeof item !== "object" || item === null) return item;
    return fromTagged(item, [...path, String(key)]);
  };
  if (Array.isArray(json)) return json.map(inner);
  const fields = Object.entries(json);
  const object = {};
  for (const [key, item] of fields) {
    if (!key.startsWith("$") || key.startsWith("$$")) {
      const own = key.startsWith("$") ? key.slice(1) : key;
      define(object, own, inner(item, own));
      continue;
    }
    const tag = fields.length === 1 ? TAGS[key] : undefined;
    const value = tag?.[1](item, inner);
    if (value !== undefined) return value;
    const problem = tag
      ? `must hold ${tag[0]}`
      : `is no type tag here. As an ordinary key, write ${describe(`$${key}`)}`;
    throw new Error(`at ${pathText(path)}, ${describe(key)} ${problem}`);
  }
  return object;
}

function readDate(json: unknown): Date | undefined {
  if (json === null) return new Date(NaN);
  if (typeof json !== "string") return undefined;
  // Date would guess at other spellings and at time zones, and would roll 30 February over.
  const date = new Date(json);
  return date.toJSON() === json.replace(/(:\d\d)Z$/, "$1.000Z") ? date : undefined;
}

function readMap(json: unknown, inner: Inner): Map<unknown, unknown> | undefined {
  if (!Array.isArray(json) || !json.every((pair) => Array.isArray(pair) && pair.length === 2)) return undefined;
  return new Map(json.map(inner) as [unknown, unknown][]);
}

function readSparse(json: unknown, inner: Inner): unknown[] | undefined {
  if (!isPlainObject(json)) return undefined;
  const { length, ...items } = json;
  if (typeof length !== "number" || length >>> 0 !== length) return undefined;
  const array: unknown[] = [];
  for (const [key, item] of Object.entries(items)) {
    if (toIndex(key) < 0 || toIndex(key) >= length) return undefined;
    array[toIndex(key)] = inner(item, key);
  }
  array.length = length;
  return array;
}

function readRegExp(json: unknown): RegExp | undefined {
  if (!Array.isArray(json) || json.length > 3) return undefined;
  const [source, flags, lastIndex = 0] = json as unknown[];
  if (typeof source !== "string" || typeof flags !== "string" || typeof lastIndex !== "number") return undefined;
  return unlessThrown(() => makeRegExp(source, flags, lastIndex));
}

function readError(json: unknown, inner: Inner): Error | undefined {
  if (!Array.isArray(json) || json.length !== 3) return undefined;
  const [type, hidden, own] = json.map(inner);
  if (typeof type !== "string" || !isPlainObject(hidden) || !isPlainObject(own)) return undefined;
  if (Object.keys(hidden).some((key) => !HIDDEN_KEYS.includes(key) || Object.hasOwn(own, key))) return undefined;
  return unlessThrown(() => makeError({ type, hidden, own }));
}

function readBinary(json: unknown): Binary | undefined {
  if (!Array.isArray(json) || json.length < 2 || !json.every((part) => typeof part === "string")) return undefined;
  const [type, ...texts] = json;
  const pieces = texts.map((text) => Buffer.from(text, "base64"));
  // Buffer skips whatever is not base64.
  if (pieces.some((piece, index) => piece.toString("base64") !== texts[index])) return undefined;
  return unlessThrown(() => makeBinary(type!, Buffer.concat(pieces)));
}

function unlessThrown<T>(make: () => T): T | undefined {
  try {
    return make();
  } catch {
    return undefined;
  }
}
