// What `hivemap export` writes; docs/cli.md describes it. Every later release must read every version.

import { isPlainObject } from "../data/value-format.js";
import { describe } from "../api/errors.js";
import { partAt, type Deadline, type Entry } from "./entry.js";
import { pathText } from "./path-text.js";
import { fromTagged, toTagged } from "./tags.js";

/** The key that marks an export. Its value is the version. */
export const EXPORT_MARK = "$hivemap";
export const EXPORT_VERSION = 1;
export const EXPORT_KEYS = [EXPORT_MARK, "store", "exportedAt", "entries"];
export const EXPORT_END = "\n]}\n";

export function exportStart(store: string, now: number): string {
  const head = { [EXPORT_MARK]: EXPORT_VERSION, store, exportedAt: new Date(now), entries: [] };
  return JSON.stringify(head).slice(0, -"]}".length);
}

/** An item of "entries". */
export function entryToJson({ key, value, deadlines, tags }: Entry): unknown {
  const timesOf = ({ expiresAt, staleFor }: Deadline): object =>
    staleFor > 0 ? { expiresAt, staleFor } : { expiresAt };
  const own = deadlines.find(({ path }) => path.length === 0);
  const nested = deadlines.filter((each) => each !== own).map((each) => ({ path: each.path, ...timesOf(each) }));
  return {
    key,
    value: toTagged(value, true),
    ...(own && timesOf(own)),
    ...(nested.length > 0 && { nested }),
    ...(tags && { tags }),
  };
}

/** Throws an error that says what is wrong with it. */
export function entryFromJson(json: unknown): Entry {
  const {
    key,
    value: tagged,
    nested = [],
    tags,
    ...own
  } = fieldsOf(json, "an entry", ["key", "value", "nested", "tags"]);
  if (typeof key !== "string") throw new Error(`an entry needs a "key" that is a string, not ${describe(key)}`);
  const name = pathText([key]);
  if (tagged === undefined) throw new Error(`the entry ${name} has no "value"`);
  if (!Array.isArray(nested)) throw new Error(`"nested" of the entry ${name} must be an array`);
  if (tags !== undefined && !(Array.isArray(tags) && tags.every((tag) => typeof tag === "string"))) {
    throw new Error(`"tags" of the entry ${name} must be an array of strings`);
  }
  const value = fromTagged(tagged, [key]);
  const deadlines = Object.keys(own).length > 0 ? [deadlineFromJson(key, [], own)] : [];
  for (const item of nested) {
    const { path, ...times } = fieldsOf(item, `a nested deadline of ${name}`, ["path"]);
    if (!Array.isArray(path) || path.length === 0 || !path.every((segment) => typeof segment === "string")) {
      throw new Error(`a nested deadline of ${name} needs a "path" that is an array of strings`);
    }
    if (partAt(value, path) === undefined) throw new Error(`${pathText([key, ...path])} has a deadline but no value`);
    deadlines.push(deadlineFromJson(key, path, times));
  }
  return { key, value, deadlines, tags };
}

/** A misspelt "expiresAt" would otherwise make a value last for ever. */
function fieldsOf(json: unknown, what: string, known: string[]): Record<string, unknown> {
  if (!isPlainObject(json)) throw new Error(`${what} must be an object, not ${describe(json)}`);
  const unknown = Object.keys(json).find((key) => !known.includes(key) && key !== "expiresAt" && key !== "staleFor");
  if (unknown !== undefined) throw new Error(`${what} has the unknown field ${describe(unknown)}`);
  return json;
}

function deadlineFromJson(key: string, path: string[], { expiresAt, staleFor = 0 }: Record<string, unknown>): Deadline {
  const wrong = (field: string, expected: string, value: unknown): Error =>
    new Error(`"${field}" of ${pathText([key, ...path])} must be ${expected}, not ${describe(value)}`);
  if (typeof expiresAt !== "number") throw wrong("expiresAt", "a number of epoch milliseconds", expiresAt);
  if (typeof staleFor !== "number" || staleFor < 0) throw wrong("staleFor", "a number of milliseconds", staleFor);
  return { path, expiresAt, staleFor };
}
