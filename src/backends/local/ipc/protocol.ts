import { numberFromWire, textFromWire } from "../../../data/bytes.js";
import { StorageError, type ErrorCode } from "../../../api/errors.js";
import type { LogRecord } from "../../backend.js";
import { encodeFrame, type Frame } from "../files/frame.js";

/** Members must agree on this to talk. */
export const PROTOCOL_VERSION = 1;
/** Of snapshots and log segments. */
export const FORMAT_VERSION = 1;

/** The frames, with the rest of their heads. `Hello` and `Refuse` keep their first fields in every version. */
export const Type = {
  // From a member.
  /** Protocol version, member, origin, position, term, whether it wants fsync, whether it is a guest. */
  Hello: 0,
  /** Counter; a batch. */
  Batch: 1,
  /** Id, goal. */
  Barrier: 2,
  // From either.
  /** Whether long work is moving. */
  Heartbeat: 3,
  /** A hint. */
  Hint: 4,
  // From the manager.
  /** Code, message. */
  Refuse: 5,
  /** Whether it is the first; a chunk of a snapshot. Also in snapshot files. */
  Chunk: 6,
  /** The position at which the member has caught up. */
  Welcome: 7,
  /** Position, term, time, member, counter; a batch. Also in log segments. */
  Record: 8,
  /** Barrier id, position; code and message if it failed. */
  Reached: 9,
  /** Code, message. */
  Fault: 10,
  // In files.
  /** Format version; for a segment, the origin. */
  Format: 11,
} as const;

export function encodeRecord({ position, term, time, member, counter, payload }: LogRecord): Buffer {
  return encodeFrame([Type.Record, position, term, time, member, counter], payload);
}

export function decodeRecord({ head, payload }: Frame): LogRecord {
  if (head[0] !== Type.Record) throw new Error("expected a record");
  return {
    position: numberFromWire(head[1]),
    term: numberFromWire(head[2]),
    time: numberFromWire(head[3]),
    member: textFromWire(head[4]),
    counter: numberFromWire(head[5]),
    payload,
  };
}

export function errorFields(error: StorageError | undefined): string[] {
  return error ? [error.code, error.message] : [];
}

export function errorFromFields(code: unknown, message: unknown): StorageError {
  return new StorageError(textFromWire(code) as ErrorCode, textFromWire(message));
}

export function protocolMismatch(theirs: unknown): StorageError {
  return new StorageError(
    "ERR_INCOMPATIBLE",
    `Members of this store speak protocol versions ${String(theirs)} and ${PROTOCOL_VERSION}. ` +
      "Run one version of hivemap in all of them.",
  );
}
