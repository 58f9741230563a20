import stringToPath from "lodash/_stringToPath.js";
import toPath from "lodash/toPath.js";
import { describe, StorageError } from "../api/errors.js";

/** A parsed path. The first segment is the key of the entry. */
export type Segments = readonly [string, ...string[]];

/** Most levels of containers in an entry, path and value together. */
export const MAX_DEPTH = 256;

/** Most characters in a path or a name. With the largest value, it still fits in a frame. */
export const MAX_PATH_LENGTH = 2 ** 24;

const BRACKET = /[[\]]/;

/** lodash takes a string as one key unless it has a dot or a closed bracket. */
function needsParsing(path: string): boolean {
  const open = path.indexOf("[");
  return path.includes(".") || (open >= 0 && path.includes("]", open));
}

/** Without `splits`, a string is one key. */
export function parsePath(path: unknown, splits = true): Segments {
  let segments: string[];
  if (typeof path === "string") {
    checkLength(path.length);
    if (!splits || !needsParsing(path)) return [path];
    segments = BRACKET.test(path) ? parseBrackets(path) : path.split(".", MAX_DEPTH + 1);
  } else {
    const given: readonly unknown[] = Array.isArray(path) ? path : [path];
    if (given.length > MAX_DEPTH) throw tooDeep();
    segments = new Array<string>(given.length);
    let length = 0;
    for (let i = 0; i < segments.length; i++) length += (segments[i] = toSegment(given[i])).length;
    checkLength(length);
  }
  if (segments.length === 0) throw new StorageError("ERR_INVALID_PATH", "A path needs at least one segment.");
  if (segments.length > MAX_DEPTH) throw tooDeep();
  return segments as unknown as Segments;
}

function tooDeep(): StorageError {
  const message = `A path has at most ${MAX_DEPTH} segments. To use a string as one key, put it in an array.`;
  return new StorageError("ERR_INVALID_PATH", message);
}

/** A segment is four pieces at most, as in `.[1.5]`. */
const MAX_PIECES = 4 * (MAX_DEPTH + 1);

function parseBrackets(path: string): string[] {
  if (path.length > MAX_PIECES && hasTooManyPieces(path)) throw tooDeep();
  try {
    return toPath(path);
  } catch (cause) {
    const message = "A quoted segment of this path is too long to parse. Give the path as an array.";
    throw new StorageError("ERR_INVALID_PATH", message, { cause });
  } finally {
    // lodash would keep its last 500 paths, and with each the whole of any string that it was cut from.
    stringToPath.cache?.delete(path);
  }
}

/** Counts dots, names and brackets that are empty or quoted, without making the segments as lodash would. */
function hasTooManyPieces(path: string): boolean {
  const piece = /\.|\[[\]"']|[^.[\]]+/g;
  for (let count = 0; count <= MAX_PIECES; count++) {
    const found = piece.exec(path)?.[0];
    if (found === undefined) return false;
    if (found !== '["' && found !== "['") continue;
    let at = piece.lastIndex;
    while (at < path.length && path[at] !== found[1]) {
      // lodash takes no escaped line break.
      if (path[at++] === "\\" && !/./.test(path[at++] ?? "")) at = path.length;
    }
    if (path[at + 1] === "]") piece.lastIndex = at + 2;
  }
  return true;
}

function checkLength(length: number): void {
  if (length <= MAX_PATH_LENGTH) return;
  throw new StorageError("ERR_INVALID_PATH", `A path has at most ${MAX_PATH_LENGTH} characters, not ${length}.`);
}

function toSegment(segment: unknown): string {
  if (typeof segment === "string") return segment;
  if (typeof segment === "number" && Number.isFinite(segment)) return String(segment);
  throw new StorageError(
    "ERR_INVALID_PATH",
    `A path is a string or an array of strings and numbers, but this one has ${describe(segment)}.`,
  );
}

const INDEX = /^(?:0|[1-9]\d{0,9})$/;
const MAX_INDEX = 2 ** 32 - 2;

/** The array index that a segment spells, or -1. */
export function toIndex(segment: string): number {
  return INDEX.test(segment) && Number(segment) <= MAX_INDEX ? Number(segment) : -1;
}

/** Whether one path is at, above or below the other. */
export function overlaps(a: readonly string[], b: readonly string[]): boolean {
  for (let i = Math.min(a.length, b.length) - 1; i >= 0; i--) if (a[i] !== b[i]) return false;
  return true;
}

export function ancestor(path: Segments, length: number): Segments {
  return length === path.length ? path : (path.slice(0, length) as unknown as Segments);
}

/** Names a path in a message, without printing much of it. */
export function describePath(path: readonly string[]): string {
  return describe(path.join("."));
}

/** A string that only this path has. */
export function pathId(path: readonly string[]): string {
  return JSON.stringify(path);
}
