import type { Clock } from "../../platform/clock.js";

/** Sleeps that can be cut short. */
export class Pauses {
  private readonly sleepers = new Set<() => void>();

  constructor(private readonly clock: Clock) {}

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        timer?.cancel();
        this.sleepers.delete(wake);
        resolve();
      };
      const timer = ms < Infinity ? this.clock.after(ms, wake) : undefined;
      this.sleepers.add(wake);
    });
  }

  end(): void {
    for (const wake of this.sleepers) wake();
  }
}
