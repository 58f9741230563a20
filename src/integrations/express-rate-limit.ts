import { StorageError, type Storage } from "../index.js";
import { checkPositive, checkPrefix, checkStorage } from "./common/arguments.js";
import { Counters, type Count } from "./common/counters.js";

/** The options of a `RateLimitStore`. */
export interface RateLimitStoreOptions {
  /** Starts the key of each client. Give each limiter its own. Default: `"rate-limit:"`. */
  prefix?: string;
}

/** Declared here, since the limiter's name for it depends on its version. */
interface ClientRateLimitInfo {
  totalHits: number;
  resetTime: Date | undefined;
}

/**
 * A store for express-rate-limit that counts exactly across processes. A client's window starts at its first hit.
 *
 * ```ts
 * app.use(rateLimit({ windowMs: 60_000, limit: 50, store: new RateLimitStore(storage) }));
 * ```
 */
export class RateLimitStore {
  /** Starts the key of each client. */
  readonly prefix: string;
  /** Tells the limiter that other processes share the counts. */
  readonly localKeys = false;
  readonly #counters: Counters;
  #windowMs = 60_000;

  constructor(storage: Storage, options?: RateLimitStoreOptions) {
    checkStorage("RateLimitStore", storage);
    this.prefix = checkPrefix(options?.prefix ?? "rate-limit:");
    this.#counters = new Counters(storage, this.prefix);
  }

  /** The limiter calls this with its options. */
  init({ windowMs }: { windowMs: number }): void {
    this.#windowMs = checkPositive("windowMs", windowMs);
  }

  /** The client's hits and the end of its window, if it has one. */
  async get(key: string): Promise<ClientRateLimitInfo | undefined> {
    const found = await this.#counters.get(key);
    return found && describe(found);
  }

  /** Counts a hit. */
  async increment(key: string): Promise<ClientRateLimitInfo> {
    return describe(await this.#counters.hit(key, this.#windowMs));
  }

  /** Takes a hit back. It never opens a window, and never earns a client more than the limit. */
  async decrement(key: string): Promise<void> {
    await this.#counters.refund(key);
  }

  /** Forgets a client's hits. */
  async resetKey(key: string): Promise<void> {
    await this.#counters.delete(key);
  }

  /** Forgets every client's hits, and nothing else in the store. */
  resetAll(): Promise<void> {
    return this.#counters.clear();
  }

  /** @internal Only releases before 6 call this, and they never tell a store the window. */
  incr(): never {
    throw new StorageError("ERR_INCOMPATIBLE", "RateLimitStore needs express-rate-limit 6 or later.");
  }
}

function describe({ count, leftMs }: Count): ClientRateLimitInfo {
  return { totalHits: Math.max(0, count), resetTime: leftMs === Infinity ? undefined : new Date(Date.now() + leftMs) };
}
