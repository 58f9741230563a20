import type { StorageError } from "../api/errors.js";
import type { Span } from "../data/bytes.js";
import type { Segments } from "../data/path.js";
import type { Roots } from "../data/roots.js";
import type { Claim } from "./claims.js";
import type { Operation } from "./operation.js";

export type ChangeKind = "set" | "delete" | "expire" | "evict";

/** Hears what applying does. It must not change the state. */
export interface Observer {
  /** `kind` is missing where only a TTL changed. */
  changed(path: Segments, kind: ChangeKind | undefined, op: Operation, value?: Span): void;
  /** Every entry went at `time`, some of them expired. Without this, it hears of each. */
  emptied?: ((roots: Roots, expired: number, time: number) => void) | undefined;
  /** Whether the last of several changes to an entry is all that it needs to hear. */
  skims?(key: string): boolean;
  published(channel: string, message: Span): void;
  /** A claim was granted, or has ended; a load that another ended comes with that one's value. */
  claimed(claim: Claim, value?: Span): void;
  renewed(): void;
  rosterChanged(): void;
  fault(error: StorageError): void;
}

const ignore = (): void => {};
export const NOBODY: Observer = {
  changed: ignore,
  emptied: ignore,
  published: ignore,
  claimed: ignore,
  renewed: ignore,
  rosterChanged: ignore,
  fault: ignore,
};
