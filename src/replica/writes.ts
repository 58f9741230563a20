import type { Span } from "../data/bytes.js";
import { encodeValue } from "../data/encode.js";
import type { Expiry } from "../data/node.js";
import type { Segments } from "../data/path.js";
import { findOwn } from "../data/read.js";
import { closedError, StorageError } from "../api/errors.js";
import { checkTags, checkTtl, invalid } from "../api/options.js";
import type { SetOptions } from "../api/types.js";
import { warnOfUnknown } from "../api/unknown-options.js";
import { heapLimitBytes, LEAST_HEAP_BYTES } from "../platform/heap-limit.js";
import { ENTRY_TTL, FOREVER, KEEP_TTL, Kind, NO_PATH, operation, type Lifetime } from "./operation.js";
import type { Replica } from "./replica.js";
import { needsCallTime } from "./effects.js";
import { renewsEntry } from "./seen-ttls.js";

/** A write's TTL argument, checked. `ttl` is missing where the write names none. */
export interface TtlChoice {
  readonly ttl: number | undefined;
  readonly keep: boolean;
  readonly tags?: readonly string[] | undefined;
}

const NEAR_DEADLINE_MS = 10_000;
const UNNAMED: TtlChoice = { ttl: undefined, keep: false };
const SET_OPTIONS = ["ttl", "keepTtl", "tags"];

export function parseTtl(argument: unknown): TtlChoice {
  if (argument == null) return UNNAMED;
  if (typeof argument !== "object" || Array.isArray(argument) || argument instanceof Date) {
    return { ttl: checkTtl(argument), keep: false };
  }
  warnOfUnknown("A write", argument, SET_OPTIONS);
  const { ttl, keepTtl = false, tags } = argument as SetOptions;
  if (typeof keepTtl !== "boolean") throw invalid("keepTtl", "true or false", keepTtl);
  return {
    ttl: ttl == null ? undefined : checkTtl(ttl),
    keep: keepTtl,
    tags: tags == null ? undefined : checkTags(tags),
  };
}

function notANumber(path: Segments): StorageError {
  const message = `The value at ${JSON.stringify(path)} is not a number, and is unchanged. Set or delete it first.`;
  return new StorageError("ERR_NOT_A_NUMBER", message);
}

const DEFAULT_PENDING_BYTES = 256 * 1024 * 1024;
/** The rest is for the application, and for the entries that the writes become. */
const DEFAULT_HEAP_SHARE = 0.4;

/** One fixed limit would be either too much for a small heap, or too little for a burst that a large one takes. */
function fitsByDefault(bytes: number, heapBytes: number): boolean {
  if (bytes >= DEFAULT_PENDING_BYTES) return false;
  return heapBytes < LEAST_HEAP_BYTES || heapBytes < DEFAULT_HEAP_SHARE * heapLimitBytes();
}

type Target = Pick<Replica, "settings" | "outbox" | "overlay" | "logTime" | "write" | "call" | "hasten">;

/** Turns calls into operations. Whatever can refuse a call does so before anything is queued. */
export class Writes {
  closed = false;

  constructor(private readonly replica: Target) {}

  /** Throws unless a write may be queued now. */
  admit(): void {
    if (this.closed) throw closedError();
    const { bytes, heapBytes } = this.replica.outbox;
    const limit = this.replica.settings.maxPendingBytes;
    if (limit === undefined ? fitsByDefault(bytes, heapBytes) : bytes + heapBytes < limit) return;
    const message = `Unacknowledged writes hold ${bytes + heapBytes} bytes. Await sync(), or raise maxPendingBytes.`;
    throw new StorageError("ERR_BACKPRESSURE", message);
  }

  /** Scratch bytes: queue them at once. Even `logTime` may replay writes, which encodes other values. */
  encode(path: Segments, value: unknown, tags: readonly string[] | undefined): Span {
    const { maxValueBytes, maxBytes } = this.replica.settings;
    let room = maxBytes - path[0].length;
    if (tags) for (const tag of tags) room -= tag.length;
    return encodeValue(value, path.length - 1, Math.min(maxValueBytes, Math.max(0, room)));
  }

  lifetime({ ttl, keep, tags }: TtlChoice): Lifetime {
    const ms = ttl ?? this.replica.settings.ttl;
    if (ms === Infinity && !keep && !tags) return FOREVER;
    const flags = (keep ? KEEP_TTL : 0) | (ttl === undefined ? ENTRY_TTL : 0);
    return { flags, deadline: ms === Infinity ? ms : this.replica.logTime() + Math.max(ms, -1), tags };
  }

  set(path: Segments, value: unknown, ttl: TtlChoice): void {
    this.admit();
    const life = this.lifetime(ttl);
    const { replica } = this;
    if (!needsCallTime(path, life.flags)) {
      return replica.write(operation(Kind.Set, path, 0, this.encode(path, value, life.tags), life));
    }
    const time = replica.logTime();
    const seen = replica.overlay.ttlsKept(path, life, time);
    replica.write(
      operation(Kind.Set, path, time, this.encode(path, value, life.tags), seen ? { ...life, seen } : life),
    );
    if (renewsEntry(life)) this.outrun(replica.overlay.committed(path[0])?.expiry, time);
  }

  /** Sent even if nothing is here: another member's write may be on its way. */
  delete(path: Segments): boolean {
    return this.change(Kind.Delete, path, FOREVER);
  }

  expire(path: Segments, ttl: number): boolean {
    return this.change(Kind.Expire, path, this.lifetime({ ttl, keep: false }));
  }

  clear(prefix: string): void {
    this.admit();
    this.replica.write(operation(Kind.Clear, [prefix]));
  }

  invalidate(tags: readonly string[]): void {
    this.admit();
    if (tags.length > 0) this.replica.write(operation(Kind.Invalidate, NO_PATH, 0, undefined, { ...FOREVER, tags }));
  }

  publish(channel: string, message: unknown): void {
    this.admit();
    const bytes = encodeValue(message, 0, this.replica.settings.maxValueBytes);
    this.replica.write(operation(Kind.Publish, [channel], 0, bytes));
  }

  increment(path: Segments, by: number, ttl: number | undefined): Promise<number> {
    this.admit();
    const op = operation(Kind.Increment, path, by, undefined, this.lifetime({ ttl, keep: true }));
    return this.replica.call(op, notANumber) as Promise<number>;
  }

  async setIfAbsent(path: Segments, value: unknown, ttl: TtlChoice): Promise<boolean> {
    this.admit();
    const life = this.lifetime(ttl);
    const op = operation(Kind.SetIfAbsent, path, 0, this.encode(path, value, life.tags), life);
    return (await this.replica.call(op)) === true;
  }

  private change(kind: Kind, path: Segments, life: Lifetime): boolean {
    this.admit();
    const { replica } = this;
    const time = replica.logTime();
    const spot = findOwn(replica.overlay.root(path[0]), path, () => time);
    replica.write(operation(kind, path, time, undefined, life));
    if (kind === Kind.Expire) this.outrun(spot?.expiry, time);
    return spot !== undefined;
  }

  /** A write can put off a deadline only if it reaches the log before that, and this callback may run on past it. */
  private outrun(expiry: Expiry | undefined, time: number): void {
    if (expiry && expiry.deadline > time && expiry.deadline < time + NEAR_DEADLINE_MS) this.replica.hasten();
  }
}
