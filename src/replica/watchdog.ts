import type { Timer } from "../platform/clock.js";
import { StorageError } from "../api/errors.js";
import type { Call, Outbox } from "./outbox.js";
import type { Result } from "./operation.js";

/** The log may move for others while it never takes what this handle sends. That counts as progress only so long. */
const TIMEOUTS_UNANSWERED = 6;

/** Times out calls when nothing moves, and keeps the process alive for just as long as something is outstanding. */
export class Watchdog {
  /** The last background fault since anything moved: the likely cause of a timeout. */
  cause: StorageError | undefined;
  /** Waits that have no entry in the outbox, such as for a lock. */
  holds = 0;
  /** Time that this process has been running, in ticks. */
  private ranMs = 0;
  private movedAtMs = 0;
  private progressAtMs = 0;
  /** When the writes began their wait; `undefined` while there are none. */
  private writesSinceMs: number | undefined;
  private gaveUpOnWrites = false;
  private keepingAlive = false;

  constructor(
    private readonly outbox: Outbox,
    private readonly timer: Timer,
    private readonly tickMs: number,
    private readonly timeoutMs: number,
    private readonly report: (error: StorageError) => void,
  ) {}

  call(resolve: (result: Result) => void, reject: (error: StorageError) => void): Call {
    return { resolve, reject, sinceMs: this.ranMs, done: false };
  }

  hold(change: 1 | -1): void {
    this.holds += change;
    this.review();
  }

  /** The store has shown life, though not for this handle in particular. */
  moved(): void {
    this.movedAtMs = this.ranMs;
    this.cause = undefined;
  }

  /** A batch was acknowledged, or work that this handle waits for has advanced. */
  progressed(): void {
    this.movedAtMs = this.progressAtMs = this.ranMs;
    this.gaveUpOnWrites = false;
  }

  /** Call after the outbox has changed. */
  review(): void {
    const { outbox } = this;
    this.gaveUpOnWrites &&= outbox.unattended > 0;
    this.writesSinceMs = outbox.unattended > 0 ? (this.writesSinceMs ?? this.ranMs) : undefined;
    const busy = this.holds > 0 || outbox.calls > 0 || (outbox.unattended > 0 && !this.gaveUpOnWrites);
    if (busy !== this.keepingAlive) this.timer.keepAlive((this.keepingAlive = busy));
  }

  tick(ranMs: number): void {
    this.ranMs += ranMs;
    // A wait that began between two ticks is dated to the first.
    let cutoffMs = this.ranMs - this.timeoutMs - this.tickMs;
    if (this.movedAtMs > cutoffMs) cutoffMs -= (TIMEOUTS_UNANSWERED - 1) * this.timeoutMs;
    if (this.progressAtMs > cutoffMs) return;
    this.outbox.giveUp(cutoffMs, (hasOperation) =>
      this.timeout(hasOperation ? "The call may still be committed later, once." : this.fateOfWrites()),
    );
    if (!this.gaveUpOnWrites && (this.writesSinceMs ?? Infinity) <= cutoffMs) {
      this.gaveUpOnWrites = true;
      this.report(this.timeout(this.fateOfWrites()));
    }
    this.review();
  }

  private fateOfWrites(): string {
    return this.outbox.unattended === 0
      ? "Try again."
      : `${this.outbox.unattended} unacknowledged write(s) may still be committed later, once, if this handle stays open.`;
  }

  private timeout(consequence: string): StorageError {
    const { cause } = this;
    const message = `The store made no progress for ${this.timeoutMs} ms. ${consequence}`;
    return new StorageError(
      "ERR_TIMEOUT",
      cause ? `${message} Last fault: ${cause.message}` : message,
      cause && { cause },
    );
  }
}
