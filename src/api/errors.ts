/** What went wrong. The API page of the manual says when each is given. */
export type ErrorCode =
  | "ERR_INVALID_ARGUMENT"
  | "ERR_INVALID_PATH"
  | "ERR_INVALID_VALUE"
  | "ERR_TOO_LARGE"
  | "ERR_BACKPRESSURE"
  | "ERR_NOT_A_NUMBER"
  | "ERR_TIMEOUT"
  | "ERR_CLOSED"
  | "ERR_CORRUPT"
  | "ERR_INCOMPATIBLE"
  | "ERR_IO";

const BRAND = Symbol.for("hivemap.StorageError");

/** Every error that a store throws, rejects with or emits. */
export class StorageError extends Error {
  /** The kind of fault, for programs. The message is for people. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  /** Holds across the ESM and the CommonJS build, which one program may both load. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== StorageError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === "object" && value !== null && BRAND in value;
  }
}

Object.defineProperties(StorageError.prototype, {
  name: { value: "StorageError", writable: true, configurable: true },
  [BRAND]: { value: true },
});

/** @internal The `code` of a system error. */
export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}

/** @internal */
export function messageOf(error: unknown): string {
  return String((error as { message?: unknown } | undefined)?.message ?? error);
}

/** @internal Names a wrong argument without printing much of it. */
export function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}...` : value);
  if (typeof value === "number" || typeof value === "boolean" || value == null) return String(value);
  if (typeof value === "object") return Array.isArray(value) ? "an array" : "an object";
  return `a ${typeof value}`;
}

/** @internal */
export function closedError(): StorageError {
  return new StorageError("ERR_CLOSED", "This handle is closed. Open another with new Storage(name).");
}
