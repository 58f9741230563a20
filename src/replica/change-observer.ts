import type { Span } from "../data/bytes.js";
import type { Segments } from "../data/path.js";
import type { Roots } from "../data/roots.js";
import type { StorageError } from "../api/errors.js";
import type { Claim } from "./claims.js";
import type { Crowding } from "./crowding.js";
import type { Decoded } from "./decoded.js";
import type { Eviction } from "./eviction.js";
import type { Listeners } from "./listeners.js";
import type { ChangeKind, Observer } from "./observer.js";
import { Kind, type Operation } from "./operation.js";
import type { Overlay } from "./overlay.js";
import type { State } from "./state.js";

interface Parts {
  readonly id: string;
  readonly hasJoined: boolean;
  readonly state: State;
  readonly crowding: Crowding;
  readonly overlay: Overlay;
  readonly decoded: Decoded;
  readonly listeners: Listeners;
  readonly eviction: Eviction | undefined;
  /** One of this handle's claims has changed; without a number, any may have. */
  claimChanged(number?: number, value?: Span): void;
  fault(error: StorageError): void;
}

/** Passes what the state machine does on to the parts of a handle: overlay, eviction, listeners and counts. */
export class ChangeObserver implements Observer {
  readonly counts = { evictions: 0, expirations: 0 };
  /** These four are about the last record begun. */
  rosterIsNew = false;
  expired = 0;
  /** What it expired or evicted, less what it set. */
  shed = 0;
  private own = false;
  private wasEmptied = false;
  /** The entries that eviction has yet to hear of, and whether each was used. */
  private readonly changedKeys = new Map<string, boolean>();

  constructor(private readonly replica: Parts) {}

  begin(own: boolean): void {
    this.own = own;
    this.rosterIsNew = this.wasEmptied = false;
    this.expired = this.shed = 0;
  }

  /** Eviction hears of an entry once, when the record and the pending writes have both had their say. */
  end(uncovered: readonly string[]): void {
    const { changedKeys } = this;
    const { eviction } = this.replica;
    if (eviction === undefined) return;
    if (this.wasEmptied) eviction.emptied();
    for (const key of uncovered) this.note(key, false);
    for (const [key, used] of changedKeys) eviction.update(key, used);
    changedKeys.clear();
  }

  changed(path: Segments, kind: ChangeKind | undefined, op: Operation, value?: Span): void {
    const { replica, own } = this;
    replica.overlay.changed(path[0]);
    if (kind !== "set" && kind !== undefined && path.length === 1) replica.decoded.forget(path[0]);
    // This handle's own sets counted as use when they were made.
    if (replica.eviction) this.note(path[0], kind === "set" && !(own && op.kind === Kind.Set));
    if (kind !== undefined && kind !== "delete") this.shed += kind === "set" ? -1 : 1;
    if (kind === undefined || !replica.hasJoined) return;
    if (own && kind === "set" && path.length > 1) replica.crowding.check(path, replica.state.entries.roots);
    if (kind === "evict") this.counts.evictions++;
    if (kind === "expire") {
      this.counts.expirations++;
      this.expired++;
    }
    replica.listeners.changed(kind, path, value, own && (kind === "set" || kind === "delete"));
  }

  emptied(roots: Roots, expired: number, time: number): void {
    const { replica } = this;
    replica.overlay.emptied();
    replica.decoded.forgetAll();
    this.wasEmptied = true;
    if (!replica.hasJoined) return;
    this.counts.expirations += expired;
    replica.listeners.emptied(roots, time, this.own);
  }

  skims(key: string): boolean {
    return !this.replica.listeners.isWatched(key);
  }

  published(channel: string, message: Span): void {
    if (this.replica.hasJoined) this.replica.listeners.published(channel, message);
  }

  claimed({ member, number }: Claim, value?: Span): void {
    if (member === this.replica.id) this.replica.claimChanged(number, value);
  }

  renewed(): void {
    if (this.own) this.replica.claimChanged();
  }

  rosterChanged(): void {
    this.rosterIsNew = true;
  }

  fault(error: StorageError): void {
    this.replica.fault(error);
  }

  private note(key: string, used: boolean): void {
    if (used || !this.changedKeys.has(key)) this.changedKeys.set(key, used);
  }
}
