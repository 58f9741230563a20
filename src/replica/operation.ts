import {
  arrayFromWire,
  copyBytes,
  detach,
  EMPTY_SPAN,
  NO_BYTES,
  numberFromWire,
  packTable,
  textFromWire,
  textToWire,
  unpackTable,
  type Span,
} from "../data/bytes.js";
import { MAX_DEPTH, type Segments } from "../data/path.js";

/** The operations, with what each reads besides its path. The numbers are part of the file format. */
export const Kind = {
  Nothing: 0,
  /** Value, deadline. Argument: the time of the call, by which it judges what had expired. */
  Set: 1,
  /** Argument: the time of the call. */
  Delete: 2,
  /** Deadline. Argument: the time of the call. */
  Expire: 3,
  /** Path: the prefix. */
  Clear: 4,
  /** Argument: the version that the writer saw, or `ANY_VERSION`. Applies only while the store is over its bound. */
  Evict: 5,
  Sweep: 6,
  /** Deadline. Argument: the amount. Result: the sum, or null if no number is there. */
  Increment: 7,
  /** Value, deadline. Result: whether it was set. */
  SetIfAbsent: 8,
  /** Value (none to only compare), deadline. Argument: the version read. Result: whether it still held. */
  Swap: 9,
  /** Value, deadline. Argument: the stale period. Ends this member's load. Result: whether it was set. */
  Fill: 10,
  /** These three join a queue. Argument: the claim's number in its member. Result: whether it was queued. */
  Lock: 11,
  Reserve: 12,
  Load: 13,
  /** Argument: the claim's number. */
  Release: 14,
  /** Path: the channel. Value: the message. */
  Publish: 15,
  /** Value: the member's profile. Argument: its last acknowledged counter. */
  Join: 16,
  /** Path: the member. It is gone for good. */
  Leave: 17,
  /**
   * Path: the member. It is silent but may return, so its counter is kept. Argument: the last of its renewals that the
   * writer had seen, or 0 for any.
   */
  Suspend: 18,
  /** The writer is the manager. Argument: its term, or 0 for that of the record. */
  Lead: 19,
  /** Path: the origin of a lost history. Ends the batch if another member is restoring that one. */
  Adopt: 20,
  /** Value, deadline: an entry of a lost history, unless the key is taken. */
  Restore: 21,
  /** Deadline: a TTL inside the entry just restored. */
  RestoreTtl: 22,
  /** Keeps the writer's claims. Argument: when it asked, by its own monotonic clock. */
  Renew: 23,
  /** Argument: the time by which the rest of the batch judges what has expired. For a writer whose `Date` is faked. */
  Clock: 24,
  /** Tags: removes the entries that have one of them. */
  Invalidate: 25,
} as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

/** Flags that say what a write's deadline is for. With neither, it replaces the TTLs at and below the path. */
export const KEEP_TTL = 32;
export const ENTRY_TTL = 64;
/** On the wire only: the path field is `[path, tags, seen]`. */
const EXTENDED = 128;
const KIND_MASK = 31;

export const ANY_VERSION = -1;
export const NO_PATH: Segments = [""];

export type Result = number | boolean | null;

/** What ends a write's value. With `KEEP_TTL` the deadline applies only if the write creates its path. */
export interface Lifetime {
  readonly flags: number;
  readonly deadline: number;
  readonly tags?: readonly string[] | undefined;
  /** TTLs of the entry that the writer saw, and that the write depends on. */
  readonly seen?: readonly SeenTtl[] | undefined;
}

export interface SeenTtl {
  readonly path: Segments;
  readonly deadline: number;
}

export const FOREVER: Lifetime = { flags: 0, deadline: Infinity };

export interface Operation extends Lifetime {
  readonly kind: Kind;
  readonly path: Segments;
  readonly argument: number;
  readonly value: Span;
}

export function operation(kind: Kind, path = NO_PATH, argument = 0, value = EMPTY_SPAN, life = FOREVER): Operation {
  return { kind, flags: life.flags, deadline: life.deadline, path, argument, value, tags: life.tags, seen: life.seen };
}

export function hasResult(kind: Kind): boolean {
  return kind >= Kind.Increment && kind <= Kind.Load;
}

/** A batch is a table: the writer's last acknowledged counter, then these fields for each operation. */
const Field = { Kind: 0, Path: 1, Deadline: 2, Argument: 3, ValueBytes: 4 } as const;
const FIELDS = 5;
/** Roughly what an operation's fields take, besides its path. */
const OVERHEAD_BYTES = 16;

function toField(text: string): string | Buffer {
  return textToWire(detach(text));
}

/** Collects operations, copying their values in as they come. */
export class BatchBuilder {
  count = 0;
  /** About the encoded size. */
  bytes = 0;
  private readonly fields: unknown[] = [0];
  private values: Buffer = NO_BYTES;
  private valueBytes = 0;

  add({ kind, flags, path, deadline, argument, value, tags, seen }: Operation): void {
    const length = value.end - value.start;
    if (this.valueBytes + length > this.values.length) {
      // Two steps take a burst to a full batch.
      const spare = this.valueBytes === 0 ? 0 : this.valueBytes < 2048 ? 2048 : 64 * 1024;
      const grown = Buffer.allocUnsafe(this.valueBytes + Math.max(length, spare));
      copyBytes(this.values, 0, this.valueBytes, grown, 0);
      this.values = grown;
    }
    copyBytes(value.buffer, value.start, value.end, this.values, this.valueBytes);
    this.valueBytes += length;
    let wirePath: unknown = path.length === 1 ? toField(path[0]) : path.map(toField);
    if (tags !== undefined || seen !== undefined) {
      flags |= EXTENDED;
      const wireSeen = seen?.map((ttl) => [ttl.deadline, ...ttl.path.slice(1).map(toField)]);
      wirePath = [wirePath, tags?.map(toField) ?? null, wireSeen ?? null];
      for (const tag of tags ?? []) this.bytes += tag.length + OVERHEAD_BYTES;
      for (const ttl of seen ?? []) this.bytes += ttl.path.join().length + OVERHEAD_BYTES;
    }
    this.fields.push(kind | flags, wirePath, deadline === Infinity ? null : deadline, argument, length);
    this.count++;
    this.bytes += length + OVERHEAD_BYTES;
    for (const segment of path) this.bytes += segment.length;
  }

  /** Reads back operation number `index`, whose value starts `valueAt` bytes in. */
  read(index: number, valueAt: number): Operation {
    return readOperation(this.fields, 1 + index * FIELDS, this.values, valueAt);
  }

  /** Takes back the awaited calls, by making their kind `Nothing`. */
  dropCalls(): void {
    for (let at = 1; at < this.fields.length; at += FIELDS) {
      if (hasResult(((this.fields[at] as number) & KIND_MASK) as Kind)) (this.fields[at] as number) &= ~KIND_MASK;
    }
  }

  /** Moves every time in the batch, after the log's clock was found to differ. */
  shiftTimes(ms: number): void {
    const { fields } = this;
    for (let at = 1; at < fields.length; at += FIELDS) {
      const kind = (fields[at] as number) & KIND_MASK;
      if (fields[at + Field.Deadline] !== null) (fields[at + Field.Deadline] as number) += ms;
      if (kind >= Kind.Set && kind <= Kind.Expire) (fields[at + Field.Argument] as number) += ms;
      if (!((fields[at] as number) & EXTENDED)) continue;
      for (const ttl of (fields[at + Field.Path] as [unknown, unknown, [number][] | null])[2] ?? []) ttl[0] += ms;
    }
  }

  encode(acknowledged: number, fakedTime?: number): Buffer {
    this.fields[0] = acknowledged;
    const fields =
      fakedTime === undefined ? this.fields : this.fields.toSpliced(1, 0, Kind.Clock, "", null, fakedTime, 0);
    const { table, valuesAt } = packTable(fields, this.valueBytes);
    copyBytes(this.values, 0, this.valueBytes, table, valuesAt);
    return table;
  }
}

export function encodeBatch(operations: Iterable<Operation>, fakedTime?: number): Buffer {
  const builder = new BatchBuilder();
  for (const each of operations) builder.add(each);
  return builder.encode(0, fakedTime);
}

export interface Batch {
  readonly acknowledged: number;
  readonly operations: Operation[];
}

/** Throws unless every operation is well formed. `keep` says where the values are to lie. */
export function decodeBatch(payload: Buffer, keep: (values: Span) => Span): Batch {
  const table = unpackTable(payload, true);
  const { fields } = table;
  const { buffer, start, end } = keep(table.values);
  const operations: Operation[] = [];
  let valueAt = start;
  for (let at = 1; at < fields.length; at += FIELDS) {
    // A busy counter gives runs of the same operation.
    const next =
      at > 1 && repeats(fields, at) ? operations[operations.length - 1]! : readOperation(fields, at, buffer, valueAt);
    operations.push(next);
    valueAt = next.value.end;
  }
  if (valueAt !== end) throw new Error("the values do not match their lengths");
  return { acknowledged: numberFromWire(fields[0]), operations };
}

function repeats(fields: unknown[], at: number): boolean {
  if (fields[at + Field.ValueBytes] !== 0) return false;
  for (let i = at; i < at + FIELDS; i++) if (fields[i] !== fields[i - FIELDS]) return false;
  return true;
}

function readOperation(fields: unknown[], at: number, buffer: Buffer, start: number): Operation {
  const code = numberFromWire(fields[at + Field.Kind]);
  const deadline = fields[at + Field.Deadline];
  const length = numberFromWire(fields[at + Field.ValueBytes]);
  if ((code & KIND_MASK) > Kind.Invalidate || length >>> 0 !== length) throw new Error("a malformed operation");
  const extension = code & EXTENDED ? arrayFromWire(fields[at + Field.Path]) : undefined;
  const path = readPath(extension ? extension[0] : fields[at + Field.Path]);
  return {
    kind: (code & KIND_MASK) as Kind,
    flags: code & ~(KIND_MASK | EXTENDED),
    deadline: deadline === null ? Infinity : numberFromWire(deadline),
    path,
    argument: numberFromWire(fields[at + Field.Argument]),
    value: { buffer, start, end: start + length },
    tags: extension?.[1] == null ? undefined : arrayFromWire(extension[1]).map(textFromWire),
    seen: extension?.[2] == null ? undefined : arrayFromWire(extension[2]).map((ttl) => readSeen(path[0], ttl)),
  };
}

function readSeen(key: string, wire: unknown): SeenTtl {
  const [deadline, ...below] = arrayFromWire(wire);
  return { path: readPath([key, ...below]), deadline: numberFromWire(deadline) };
}

function readPath(wire: unknown): Segments {
  if (!Array.isArray(wire)) return [textFromWire(wire)];
  if (wire.length === 0 || wire.length > MAX_DEPTH) throw new Error("a malformed path");
  return wire.map(textFromWire) as unknown as Segments;
}
