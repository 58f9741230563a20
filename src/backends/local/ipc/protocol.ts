import { StorageError, type ErrorCode } from "../../../api/errors.js";
import { textFromWire } from "../../../data/bytes.js";

/** Members must agree on this to talk. */
export const PROTOCOL_VERSION = 2;

/** The frames, with the rest of their heads. `Hello` and `Refuse` keep their first fields in every version. */
export const Type = {
  // From a member.
  /** Protocol version, member, whether it is a guest. */
  Hello: 0,
  /** It has appended, or has found something wrong with the files. */
  Nudge: 1,
  /** Id, goal. */
  Request: 2,
  /** The number of the segment that it reads, and whether it waits for what others write. Also its heartbeat. */
  Status: 7,
  // From either. The manager passes them on.
  /** A hint. */
  Hint: 4,
  /** Code, message. */
  Fault: 10,
  // From the manager.
  /** Whether long work is moving. */
  Heartbeat: 3,
  /** Code, message. */
  Refuse: 5,
  /** The instance of a segment, an offset; the segment's bytes from there on, unless they are too many. */
  Records: 8,
  /** Id of a request; code and message if it failed. */
  Done: 9,
} as const;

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
