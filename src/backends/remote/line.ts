import { Restart, Silence } from "./faults.js";

/** How long a server may leave a command unanswered, at first. */
export const PATIENCE_MS = 4000;

/** Sees that every wait for a server ends: with a reply, with an error, or because the server stays silent. */
export class Line {
  private readonly waiting = new Set<(error: unknown) => void>();
  private hasAnswered = false;
  private silentMs = 0;
  private failure: { cause: unknown } | undefined;

  constructor(
    private readonly patienceMs: number,
    private readonly hangUp: (cause: unknown) => void,
  ) {}

  expect<T>(ask: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure.cause;
      const settled = (): void => {
        this.waiting.delete(reject);
        this.hasAnswered = true;
        this.silentMs = 0;
      };
      ask().then(
        (reply) => (settled(), resolve(reply)),
        (error: Error) => (settled(), reject(error)),
      );
      this.waiting.add(reject);
    });
  }

  tick(ranMs: number): void {
    this.silentMs = this.waiting.size > 0 ? this.silentMs + ranMs : 0;
    const patienceMs = this.hasAnswered ? this.patienceMs : PATIENCE_MS;
    if (this.silentMs >= patienceMs) this.close(new Silence("it does not answer"));
  }

  /** Rejects all that waits, and all that is asked later. */
  close(cause: unknown = new Restart("the connection is closed")): void {
    if (this.failure) return;
    this.failure = { cause };
    for (const reject of this.waiting) reject(cause);
    this.waiting.clear();
    try {
      this.hangUp(cause);
    } catch {
      // Some clients refuse to close what is not open.
    }
  }
}
