import type { Cursor } from "./format.js";
import type { Greeting } from "./steps.js";

/**
 * Whether the log on the server goes on from a cursor of the same origin, has been trimmed past it, or has lost it. Where
 * the log still holds the next record, that one's fingerprint has the last word.
 */
export function compare(cursor: Cursor, { head, base, eras }: Greeting): "continues" | "trimmed" | "lost" {
  if (cursor.position > head.position) return "lost";
  if (cursor.position === head.position) return cursor.fingerprint === head.fingerprint ? "continues" : "lost";
  if (cursor.position >= base) return "continues";
  const index = eras.indexOf(cursor.era);
  if (index < 0) return parseInt(cursor.era) < parseInt(eras[0]!) ? "trimmed" : "lost";
  // An era ends where the next begins, and the greeting has just begun one.
  return cursor.position <= parseInt(eras[index + 1]!) ? "trimmed" : "lost";
}
