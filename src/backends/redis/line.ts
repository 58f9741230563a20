import type { Adapter, Command, Connection } from "./clients/adapter.js";
import { Restart, Silence } from "./faults.js";

/** How long Redis may leave a command unanswered, at first. */
export const PATIENCE_MS = 4000;

/** A connection on which every wait ends: with a reply, with an error, or because Redis stays silent. */
export class Line {
  private connection: Connection | undefined;
  private readonly waiting = new Set<(error: unknown) => void>();
  private isOpen = false;
  private silentMs = 0;
  private failure: { cause: unknown } | undefined;

  /** `key` is any key of the store. */
  constructor(
    private readonly adapter: Adapter,
    private readonly key: string,
    private readonly patienceMs: number,
  ) {}

  async open(): Promise<void> {
    await this.expect(() => (this.connection = this.adapter.connection((error) => this.close(error))).open());
    this.isOpen = true;
  }

  send(command: Command): Promise<unknown> {
    return this.expect(() => this.connection!.send(this.key, command));
  }

  tick(ranMs: number): void {
    this.silentMs = this.waiting.size > 0 ? this.silentMs + ranMs : 0;
    if (this.silentMs >= (this.isOpen ? this.patienceMs : PATIENCE_MS)) this.close(new Silence("it does not answer"));
  }

  /** Rejects all that waits, and all that is sent later. */
  close(cause: unknown = new Restart("the connection is closed")): void {
    if (this.failure) return;
    this.failure = { cause };
    for (const reject of this.waiting) reject(cause);
    this.waiting.clear();
    try {
      this.connection?.close();
    } catch {
      // Some clients refuse to close what is not open.
    }
  }

  private expect(ask: () => Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure.cause;
      const settle = (how: (outcome: unknown) => void) => (outcome: unknown) => {
        this.waiting.delete(reject);
        this.silentMs = 0;
        how(outcome);
      };
      ask().then(settle(resolve), settle(reject));
      this.waiting.add(reject);
    });
  }
}
