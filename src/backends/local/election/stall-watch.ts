import { leasePath } from "./seat.js";
import { quietly, type Disk } from "../host.js";

/** A manager that neither speaks nor renews its lease for this long is replaced. */
export const STALL_MS = 2750;
/** A connection this quiet is given up, though the manager lives. */
const DEAF_MS = 4000;
/** After this much silence, a member looks whether the manager has been replaced. */
const DOUBT_MS = 1000;

/** A member's watch on one manager. It counts only time that the member itself has been running. */
export class StallWatch {
  private silentMs = 0;
  private stalledMs = 0;
  private renewedAt: number | undefined;

  constructor(
    private readonly disk: Disk,
    readonly seat: string,
  ) {}

  /** Whether the manager may be deposed. */
  get stalled(): boolean {
    return this.stalledMs >= STALL_MS;
  }

  /** Whether the connection is no longer worth waiting on. */
  get hopeless(): boolean {
    return this.silentMs >= DEAF_MS || (this.silentMs >= DOUBT_MS && !this.disk.exists(this.seat));
  }

  /** A frozen manager's socket still takes connections, so this is no sign of life. */
  connected(): void {
    this.silentMs = 0;
  }

  heard(): void {
    this.silentMs = this.stalledMs = 0;
  }

  heardNothing(ranMs: number): void {
    // Whether the time changes, not what it says: clocks jump.
    const before = this.renewedAt;
    quietly(() => (this.renewedAt = this.disk.stat(leasePath(this.seat))?.modifiedMs));
    this.stalledMs = this.silentMs > 0 && this.renewedAt !== before ? 0 : this.stalledMs + ranMs;
    this.silentMs += ranMs;
  }
}
