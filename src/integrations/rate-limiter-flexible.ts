import {
  RateLimiterRedis,
  RateLimiterRes,
  type IRateLimiterStoreOptions,
  type RateLimiterStoreAbstract,
} from "rate-limiter-flexible";
import { StorageError, type Storage } from "../index.js";
import { checkPrefix, checkStorage } from "./common/arguments.js";
import { Counters, type Count } from "./common/counters.js";

/** The options of a `RateLimiterHivemap`: those of any store of rate-limiter-flexible, with durations in seconds. */
export interface RateLimiterHivemapOptions extends IRateLimiterStoreOptions {
  /** The store that holds the points. */
  storeClient: Storage;
  /** Starts each key, before the limiter's `keyPrefix`. Default: `"rate-limiter:"`. */
  prefix?: string;
}

// The package declares the base class of its stores, but does not export it.
const StoreLimiter = Object.getPrototypeOf(RateLimiterRedis) as typeof RateLimiterStoreAbstract;

/**
 * A limiter of rate-limiter-flexible that counts exactly across processes.
 *
 * ```ts
 * const limiter = new RateLimiterHivemap({ storeClient: storage, points: 5, duration: 60 });
 * ```
 */
export class RateLimiterHivemap extends StoreLimiter {
  readonly #counters: Counters;

  constructor(options: RateLimiterHivemapOptions) {
    const storage = checkStorage("RateLimiterHivemap", options?.storeClient, "the option storeClient");
    super(options);
    this.#counters = new Counters(storage, checkPrefix(options.prefix ?? "rate-limiter:"));
  }

  /** @internal With `replace`, sets the points and starts a new window. Otherwise adds to them. */
  async _upsert(key: string | number, points: number | string, windowMs: number, replace = false): Promise<Count> {
    // The package's other stores take digits for a number.
    const count = typeof points === "string" && points !== "" ? Number(points) : (points as number);
    if (!Number.isFinite(count)) throw invalidPoints(points);
    const ttl = Math.max(windowMs, 0);
    if (!replace) return this.#counters.add(String(key), count, ttl);
    await this.#counters.set(String(key), count, ttl);
    return { count, leftMs: ttl || Infinity };
  }

  /** @internal */
  async _get(key: string | number): Promise<Count | null> {
    return (await this.#counters.get(String(key))) ?? null;
  }

  /** @internal */
  _delete(key: string | number): Promise<boolean> {
    return this.#counters.delete(String(key));
  }

  /** @internal */
  _getRateLimiterRes(_key: string, added: number | string, { count, leftMs }: Count): RateLimiterRes {
    const remaining = Math.max(this.points - count, 0);
    return new RateLimiterRes(remaining, leftMs === Infinity ? -1 : leftMs, count, count === Number(added));
  }
}

function invalidPoints(points: unknown): StorageError {
  return new StorageError("ERR_INVALID_ARGUMENT", `Points must be a finite number, not ${String(points)}.`);
}
