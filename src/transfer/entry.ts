import { isContainer } from "../data/value-format.js";

/** A TTL, as it travels in a file. */
export interface Deadline {
  /** From the entry down: empty for the entry's own. */
  readonly path: readonly string[];
  /** Epoch milliseconds. */
  readonly expiresAt: number;
  /** For this long before it expires, `getOrSet` takes the value as stale. */
  readonly staleFor: number;
}

/** An entry on its way out of a store or into one. */
export interface Entry {
  readonly key: string;
  readonly value: unknown;
  readonly deadlines: readonly Deadline[];
  readonly tags?: readonly string[] | undefined;
}

/** The part of a value that can have a TTL of its own, or `undefined`. */
export function partAt(value: unknown, path: readonly string[]): unknown {
  for (const key of path) {
    if (!isContainer(value) || !Object.prototype.propertyIsEnumerable.call(value, key)) return undefined;
    value = value[key];
  }
  return value;
}
