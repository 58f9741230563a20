import { resolve } from "node:path";
import { detach } from "../data/bytes.js";
import { decodeValue } from "../data/decode.js";
import { encodeValue } from "../data/encode.js";
import { MAX_PATH_LENGTH } from "../data/path.js";
import { describe, messageOf, StorageError } from "./errors.js";
import type { Backend, StorageOptions } from "./types.js";
import { warnOfUnknown } from "./unknown-options.js";

/** The options, checked and with their defaults. What has no limit is `Infinity`. */
export interface Settings {
  readonly name: string;
  readonly path: string;
  readonly gcInterval: number;
  readonly fsync: "interval" | "always";
  readonly persist: boolean;
  readonly paths: boolean;
  readonly ttl: number;
  readonly maxSize: number;
  readonly maxBytes: number;
  readonly timeout: number;
  readonly maxValueBytes: number;
  /** Without it, the limit goes by the size of the heap. */
  readonly maxPendingBytes: number | undefined;
  readonly metadata: Record<string, unknown>;
  readonly transport: "socket" | "cluster";
  readonly backend: Backend | undefined;
}

const MiB = 1024 * 1024;
const MAX_VALUE_BYTES = 1024 * MiB;
const MAX_TAGS = 100_000;
const MAX_METADATA_BYTES = 64 * 1024;
/** Leaves room in a 255-byte file name for our suffixes. */
const MAX_NAME_BYTES = 230;

export function invalid(what: string, expected: string, value: unknown): StorageError {
  return new StorageError("ERR_INVALID_ARGUMENT", `${what} must be ${expected}, not ${describe(value)}.`);
}

export function checkString(what: string, value: unknown): string {
  if (typeof value !== "string") throw invalid(what, "a string", value);
  if (value.length > MAX_PATH_LENGTH) throw invalid(what, `at most ${MAX_PATH_LENGTH} characters long`, value);
  return value;
}

/** One tag or an array of them, as a list of its own without repeats. */
export function checkTags(value: unknown): string[] {
  if (typeof value !== "string" && !Array.isArray(value))
    throw invalid("Tags", "a string or an array of strings", value);
  const tags = [...new Set(typeof value === "string" ? [value] : value)].map((tag) => checkString("A tag", tag));
  if (tags.length > MAX_TAGS) throw invalid("The tags of a call", `at most ${MAX_TAGS}`, tags.length);
  const length = tags.reduce((sum, tag) => sum + tag.length, 0);
  if (length > MAX_PATH_LENGTH)
    throw invalid("The tags of a call", `at most ${MAX_PATH_LENGTH} characters in all`, length);
  return tags;
}

export function checkFunction(what: string, value: unknown): void {
  if (typeof value !== "function") throw invalid(what, "a function", value);
}

/** An options object, which may be left out. */
export function checkOptions<T extends object>(value: T | undefined | null): Partial<T> {
  if (value != null && (typeof value !== "object" || Array.isArray(value)))
    throw invalid("Options", "an object", value);
  return value ?? {};
}

/** The same for a call that warns of any but the `known` ones. */
export function checkKnown<T extends object>(
  call: string,
  value: T | undefined,
  known: (keyof T & string)[],
): Partial<T> {
  const options = checkOptions(value);
  warnOfUnknown(call, options, known);
  return options;
}

export function checkTtl(value: unknown): number {
  if (typeof value !== "number" || Number.isNaN(value)) throw invalid("A TTL", "a number of milliseconds", value);
  return value === 0 ? Infinity : value;
}

export function checkDuration(what: string, value: unknown): number {
  if (typeof value !== "number" || !(value >= 0)) throw invalid(what, "a number of milliseconds, 0 or more", value);
  return value;
}

function positive(what: string, value: unknown, fallback: number): number {
  if (value == null) return fallback;
  if (typeof value !== "number" || !(value > 0)) throw invalid(`The option ${what}`, "a number above 0", value);
  return value;
}

function count(what: string, value: unknown, fallback: number): number {
  const number = positive(what, value, fallback);
  if (Math.floor(number) !== number) throw invalid(`The option ${what}`, "a whole number", value);
  return number;
}

function oneOf<T>(what: string, value: unknown, choices: [fallback: T, other: T]): T {
  if (value == null) return choices[0];
  if (!choices.includes(value as T)) throw invalid(`The option ${what}`, choices.map(describe).join(" or "), value);
  return value as T;
}

function checkName(value: unknown): string {
  const name = checkString("A store's name", value);
  if (!name.isWellFormed() || /^\.{0,2}$|[/\\\p{Cc}]/u.test(name) || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw invalid("A store's name", `a file name of up to ${MAX_NAME_BYTES} bytes (a folder goes in "path")`, name);
  }
  return name;
}

function checkMetadata(metadata: unknown): Record<string, unknown> {
  let copy: unknown;
  try {
    // The depth leaves room for what a snapshot wraps around it.
    copy = decodeValue(encodeValue(metadata, 8, MAX_METADATA_BYTES));
  } catch (cause) {
    const message = `The option metadata must be data of up to 64 KiB. ${messageOf(cause).split(". ")[0]}.`;
    throw new StorageError("ERR_INVALID_ARGUMENT", message, { cause });
  }
  if (copy?.constructor === Array || typeof copy !== "object" || copy === null) {
    throw invalid("The option metadata", "an object", metadata);
  }
  return copy as Record<string, unknown>;
}

export function resolveSettings(name: unknown, given: StorageOptions | undefined): Settings {
  const options = checkOptions(given);
  const path = checkString("The option path", options.path ?? "");
  if (path.includes("\0")) throw invalid("The option path", "a folder's path", path);
  const backend: (Backend & { open?: unknown }) | undefined = options.backend ?? undefined;
  if (backend !== undefined && typeof backend.open !== "function") {
    throw invalid(
      "The option backend",
      "what redisBackend(client), postgresBackend(pool) or memoryBackend() returns",
      backend,
    );
  }
  const maxValueBytes = count("maxValueBytes", options.maxValueBytes, 64 * MiB);
  if (maxValueBytes > MAX_VALUE_BYTES) throw invalid("The option maxValueBytes", "1 GiB at most", maxValueBytes);
  // cluster-storage takes 0 for the default.
  const gcInterval = options.gcInterval === 0 ? undefined : options.gcInterval;
  const settings: Settings = {
    name: detach(checkName(name)),
    path: detach(resolve(path)),
    ttl: checkDuration("The option ttl", options.ttl ?? 0) || Infinity,
    maxSize: count("maxSize", options.maxSize, Infinity),
    maxBytes: count("maxBytes", options.maxBytes, Infinity),
    gcInterval: positive("gcInterval", gcInterval, 120_000),
    fsync: oneOf("fsync", options.fsync, ["interval", "always"] as const),
    persist: oneOf("persist", options.persist, [true, false]),
    paths: oneOf("paths", options.paths, [true, false]),
    timeout: positive("timeout", options.timeout, 10_000),
    maxValueBytes,
    maxPendingBytes: options.maxPendingBytes == null ? undefined : count("maxPendingBytes", options.maxPendingBytes, 0),
    metadata: checkMetadata(options.metadata ?? {}),
    transport: oneOf("transport", options.transport, ["socket", "cluster"] as const),
    backend,
  };
  warnOfUnknown(
    "Storage",
    options,
    Object.keys(settings).filter((key) => key !== "name"),
  );
  return settings;
}
