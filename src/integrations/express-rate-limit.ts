import type { ClientRateLimitInfo, Options, Store } from "express-rate-limit";
import type { Storage } from "../index.js";
import { checkPositive, checkPrefix, checkStorage } from "./arguments.js";

/** The options of a `RateLimitStore`. */
export interface RateLimitStoreOptions {
  /** Starts the key of each client. Give each limiter its own. Default: `"rate-limit:"`. */
  prefix?: string;
}

const ALREADY_PASSED = -1;

/**
 * A store for express-rate-limit that counts exactly across processes. A client's window starts at its first hit.
 *
 * ```ts
 * app.use(rateLimit({ windowMs: 60_000, limit: 50, store: new RateLimitStore(storage) }));
 * ```
 */
export class RateLimitStore implements Store {
  /** Starts the key of each client. */
  readonly prefix: string;
  /** Tells the limiter that other processes share the counts. */
  readonly localKeys = false;
  readonly #storage: Storage;
  #windowMs = 60_000;

  constructor(storage: Storage, options?: RateLimitStoreOptions) {
    this.#storage = checkStorage("RateLimitStore", storage);
    this.prefix = checkPrefix(options?.prefix ?? "rate-limit:");
  }

  /** The limiter calls this with its options. */
  init({ windowMs }: Pick<Options, "windowMs">): void {
    this.#windowMs = checkPositive("windowMs", windowMs);
  }

  /** The client's hits and the end of its window, if it has one. */
  async get(key: string): Promise<ClientRateLimitInfo | undefined> {
    await this.#storage.sync();
    const hits = this.#storage.get<number | null>([this.prefix + key]);
    return hits === null ? undefined : this.#info(key, Math.max(0, hits));
  }

  /** Counts a hit. */
  async increment(key: string): Promise<ClientRateLimitInfo> {
    for (;;) {
      // Racing decrements can leave a number below zero, which stands for zero. Each hit takes a number above it.
      const hits = await this.#storage.increment([this.prefix + key], 1, { ttl: this.#windowMs });
      if (hits > 0) return this.#info(key, hits);
    }
  }

  /** Takes a hit back. It never opens a window, and never earns a client more than the limit. */
  async decrement(key: string): Promise<void> {
    const path = [this.prefix + key];
    const counted = (): boolean => (this.#storage.get<number | null>(path) ?? 0) > 0;
    if (!counted()) await this.#storage.sync();
    // Not update(), which would keep losing to the hits of a busy client. The TTL applies if the window has just ended.
    if (counted()) await this.#storage.increment(path, -1, { ttl: ALREADY_PASSED });
  }

  /** Forgets a client's hits. */
  async resetKey(key: string): Promise<void> {
    this.#storage.delete([this.prefix + key]);
    await this.#storage.sync();
  }

  /** Forgets every client's hits, and nothing else in the store. */
  async resetAll(): Promise<void> {
    this.#storage.clear(this.prefix);
    await this.#storage.sync();
  }

  #info(key: string, totalHits: number): ClientRateLimitInfo {
    const leftMs = this.#storage.ttl([this.prefix + key]) ?? 0;
    return { totalHits, resetTime: leftMs === Infinity ? undefined : new Date(Date.now() + leftMs) };
  }
}
