import type { Storage } from "../../index.js";
import { CallOrder, EVERY_KEY } from "./call-order.js";
import { remove } from "./remove.js";

/** A counter, and what is left of its window: `Infinity` if that never ends. */
export interface Count {
  count: number;
  leftMs: number;
}

const ALREADY_PASSED = -1;

/** Counters that are exact across processes, each with a window that starts when it is first counted. */
export class Counters {
  private readonly order = new CallOrder();
  /** Refunds that are on their way to the log, by key. The replica does not show them yet. */
  private readonly refunding = new Map<string, number>();

  constructor(
    private readonly storage: Storage,
    private readonly prefix: string,
  ) {}

  get(key: string): Promise<Count | undefined> {
    // An increment shows only once it is committed, so this sync must follow those that are waiting their turn.
    return this.order.hold(key, async () => {
      await this.storage.sync();
      const count = this.storage.get<number | null>(this.path(key));
      return count === null ? undefined : this.withWindow(key, count);
    });
  }

  /** A `windowMs` of 0 never ends. */
  async add(key: string, amount: number, windowMs: number): Promise<Count> {
    const count = await this.order.start(key, () => this.storage.increment(this.path(key), amount, { ttl: windowMs }));
    return this.withWindow(key, count);
  }

  /** Adds one. Racing refunds can leave a number below zero, which stands for zero; each hit takes one above it. */
  async hit(key: string, windowMs: number): Promise<Count> {
    for (;;) {
      const counted = await this.add(key, 1, windowMs);
      if (counted.count > 0) return counted;
    }
  }

  /** Takes a hit back, if there is one. It never opens a window. */
  async refund(key: string): Promise<Count | undefined> {
    const held = (): number => this.storage.get<number | null>(this.path(key)) ?? 0;
    const started = await this.order.hold(key, async () => {
      if (held() <= (this.refunding.get(key) ?? 0)) await this.storage.sync();
      return held() > 0 ? { count: this.decrement(key) } : undefined;
    });
    return started && this.withWindow(key, await started.count);
  }

  set(key: string, count: number, windowMs: number): Promise<void> {
    return this.order.write(this.storage, key, () => this.storage.set(this.path(key), count, windowMs));
  }

  /** Lets the window end `leftMs` from now. */
  prolong(key: string, leftMs: number): Promise<void> {
    return this.order.write(this.storage, key, () => this.storage.expire(this.path(key), leftMs));
  }

  /** Whether there was a counter. */
  delete(key: string): Promise<boolean> {
    return this.order.hold(key, () => remove(this.storage, this.prefix + key));
  }

  clear(): Promise<void> {
    return this.order.write(this.storage, EVERY_KEY, () => this.storage.clear(this.prefix));
  }

  /** Not update(), which would keep losing to the hits of a busy client. */
  private async decrement(key: string): Promise<number> {
    const { refunding } = this;
    refunding.set(key, (refunding.get(key) ?? 0) + 1);
    try {
      // The TTL applies if the window has just ended.
      return await this.storage.increment(this.path(key), -1, { ttl: ALREADY_PASSED });
    } finally {
      if (refunding.get(key) === 1) refunding.delete(key);
      else refunding.set(key, refunding.get(key)! - 1);
    }
  }

  private path(key: string): [string] {
    return [this.prefix + key];
  }

  private withWindow(key: string, count: number): Count {
    return { count, leftMs: this.storage.ttl(this.path(key)) ?? 0 };
  }
}
