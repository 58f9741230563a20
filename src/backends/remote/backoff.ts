import { Restart, Silence } from "./faults.js";
import { PATIENCE_MS } from "./line.js";

const PAUSE_MS = { first: 25, most: 500, mostIfFutile: 15_000 };
/** A link that has worked for this long shows that the trouble before it is over. */
const STEADY_MS = 1000;
/** So many links in a row may drop without a report, if each has worked. */
const QUIET_FAILURES = 3;
const MOST_PATIENCE_MS = 16 * PATIENCE_MS;

/** How a link went. */
export interface Outcome {
  readonly cause: unknown;
  readonly greeted: boolean;
  readonly onlineMs: number | undefined;
  /** It carried batches, and none was seen to be committed. */
  readonly isFutile: boolean;
}

/** Learns from the links that have ended when to try the next, and how long to let it wait for the server. */
export class Backoff {
  patienceMs = PATIENCE_MS;
  private failures = 0;
  private futileLinks = 0;

  after({ cause, greeted, onlineMs, isFutile }: Outcome): { pauseMs: number; isFault: boolean } {
    const wasOnline = onlineMs !== undefined;
    if (wasOnline && onlineMs >= STEADY_MS) this.failures = 0;

    // A large value on a slow network looks like silence, and would do so at every attempt.
    if (wasOnline && onlineMs > 2 * this.patienceMs) this.patienceMs = PATIENCE_MS;
    else if (cause instanceof Silence && greeted) this.patienceMs = Math.min(2 * this.patienceMs, MOST_PATIENCE_MS);

    // To reconnect counts as progress. Behind a batch that the server never takes, calls time out only in a long pause.
    this.futileLinks = isFutile && !(cause instanceof Restart) ? this.futileLinks + 1 : 0;
    const mostMs = this.futileLinks > QUIET_FAILURES ? PAUSE_MS.mostIfFutile : PAUSE_MS.most;
    const doublings = Math.max(this.futileLinks, Math.min(this.failures, 5));
    const isBlip = wasOnline && doublings < QUIET_FAILURES && !(cause instanceof Silence);
    this.failures++;
    return {
      pauseMs: Math.min(PAUSE_MS.first * 2 ** doublings, mostMs),
      isFault: !isBlip && !(cause instanceof Restart),
    };
  }
}
