import { codeOf, messageOf, StorageError } from "../../api/errors.js";
import { FORMAT } from "./format.js";

/** The link has to start again, and nothing is wrong that needs reporting. */
export class Restart extends Error {}

/** Redis has left a command unanswered for too long. */
export class Silence extends Error {}

/** Errors of Redis that waiting will not mend. */
const REFUSAL = /^(NOAUTH|WRONGPASS|NOPERM|WRONGTYPE|CROSSSLOT|ERR (?!max number))/;

export function isRefusal(cause: unknown): boolean {
  return REFUSAL.test(messageOf(cause));
}

export function isOutOfMemory(cause: unknown): boolean {
  return /\bOOM\b/.test(messageOf(cause));
}

/** The client's error is not attached, because it may hold the command: a password, or stored values. */
export function redisError(cause: unknown): StorageError {
  if (cause instanceof StorageError) return cause;
  const reason = (messageOf(cause) || (codeOf(cause) ?? "no reason given")).replace(/\.? script: .*|\.$/s, "");
  let remedy = "Check that it runs and can be reached.";
  if (isRefusal(cause)) remedy = "Check the client's settings, its user's permissions and the key prefix.";
  else if (isOutOfMemory(cause)) remedy = "Free some of its memory, or raise maxmemory.";
  return new StorageError("ERR_IO", `Redis cannot be used: ${reason}. ${remedy}`);
}

export function incompatible(name: string, format: string): StorageError {
  const problem = `The store "${name}" is kept in Redis in format ${format}, and this release reads format ${FORMAT}.`;
  return new StorageError("ERR_INCOMPATIBLE", `${problem} Nothing was changed. Upgrade hivemap.`);
}

export function loss(name: string, outcome: string): StorageError {
  const problem = `Redis has lost committed data of the store "${name}".`;
  return new StorageError(
    "ERR_CORRUPT",
    `${problem} ${outcome} Look for a flush, an eviction, a restart or a failover.`,
  );
}

export function damaged(name: string, what: string): StorageError {
  const problem = `The store "${name}" is damaged in Redis: ${what}.`;
  const remedy =
    "A running member saves it again. If none runs, restore Redis from a backup or delete the store's keys.";
  return new StorageError("ERR_CORRUPT", `${problem} ${remedy}`);
}
