import { constants } from "node:os";
import { setTimeout } from "node:timers/promises";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Lets a command tidy up after a signal. A second one ends it at once. */
export class Interruption {
  /** Set once the command is to end. */
  exitCode: number | undefined;
  private readonly controller = new AbortController();

  constructor() {
    for (const signal of SIGNALS) process.on(signal, () => this.signal(signal));
  }

  signal(signal: (typeof SIGNALS)[number]): void {
    if (this.exitCode !== undefined) process.exit(this.exitCode);
    this.end(128 + constants.signals[signal]);
  }

  end(exitCode: number): void {
    this.exitCode = exitCode;
    this.controller.abort();
  }

  /** What `work` gives, or `undefined` as soon as the command is to end. */
  race<T>(work: Promise<T>): Promise<T | undefined> {
    const { signal } = this.controller;
    return new Promise((resolve, reject) => {
      const giveUp = (): void => resolve(undefined);
      if (signal.aborted) giveUp();
      signal.addEventListener("abort", giveUp);
      void work.then(resolve, reject).finally(() => signal.removeEventListener("abort", giveUp));
    });
  }

  /** Ends early if the command is to end. */
  async sleep(ms: number): Promise<void> {
    await setTimeout(Math.min(ms, 2 ** 31 - 1), undefined, { signal: this.controller.signal }).catch(() => {});
  }
}
