import type { Storage } from "../index.js";
import { checkPrefix, checkStorage } from "./common/arguments.js";
import { settle, type Callback } from "./common/callbacks.js";
import { Counters, type Count } from "./common/counters.js";
import { Sessions, type SessionStoreOptions } from "./common/sessions.js";

export type { SessionStoreOptions };

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the application declares its session to Fastify
type Session = any;

/**
 * A store for `@fastify/session`. Reads wait for what other processes have committed, and writes for their own commit.
 *
 * ```ts
 * app.register(fastifySession, { store: new SessionStore(storage), secret });
 * ```
 */
export class SessionStore {
  /** Starts the key of each session. */
  readonly prefix: string;
  readonly #sessions: Sessions<object>;

  constructor(storage: Storage, options?: SessionStoreOptions) {
    this.#sessions = new Sessions(storage, options);
    this.prefix = this.#sessions.prefix;
  }

  /** Gives the session, or `null`. */
  get(id: string, callback: Callback<Session>): void {
    const loaded = this.#sessions.load(id).then((session) => session && this.#followed(session));
    settle(loaded, callback);
  }

  /** Saves the session until its cookie expires. One that has gone since it was loaded stays gone. */
  set(id: string, session: object, callback?: Callback): void {
    settle(this.#sessions.save(id, session), callback);
  }

  /** Removes the session. */
  destroy(id: string, callback?: Callback): void {
    settle(this.#sessions.destroy(id), callback);
  }

  /**
   * The plugin has no hook that tells which object it makes of a loaded session. But it copies every enumerable
   * property, inherited ones too, and at once serializes the copy for a hash. So this `toJSON` meets the copy, and is
   * gone before the application sees it.
   */
  #followed(loaded: object): object {
    const sessions = this.#sessions;
    function toJSON(this: { toJSON?: unknown }): object {
      delete this.toJSON;
      sessions.copied(loaded, this);
      return this;
    }
    return Object.setPrototypeOf(loaded, { toJSON }) as object;
  }
}

/** The options of `rateLimitStore`. */
export interface RateLimitStoreOptions {
  /** Starts the key of each client. Give each registration of the plugin its own. Default: `"fastify-rate-limit:"`. */
  prefix?: string;
}

type Report = Callback<{ current: number; ttl: number }>;

/** What `@fastify/rate-limit` asks of a store. */
export interface RateLimitStore {
  /** Counts a hit. */
  incr(key: string, callback: Report, timeWindow?: number, max?: number): void;
  /** Gives the count. */
  read(key: string, callback: Report): void;
  /** Takes a hit back. */
  decr(key: string, callback: Report): void;
  /** The store of a route that has a limit of its own. */
  child(options: object): RateLimitStore;
}

interface Limit {
  max?: unknown;
  timeWindow?: unknown;
  continueExceeding?: boolean;
  exponentialBackoff?: boolean;
  routeInfo?: { method?: string | string[]; url?: string };
}

/**
 * The `store` of `@fastify/rate-limit`. It counts exactly across processes.
 *
 * ```ts
 * await app.register(fastifyRateLimit, { max: 50, timeWindow: 60_000, store: rateLimitStore(storage) });
 * ```
 */
export function rateLimitStore(
  storage: Storage,
  options?: RateLimitStoreOptions,
): new (options: object) => RateLimitStore {
  checkStorage("rateLimitStore", storage);
  const counters = new Counters(storage, checkPrefix(options?.prefix ?? "fastify-rate-limit:"));

  return class Store implements RateLimitStore {
    readonly #limit: Limit;
    readonly #scope: string;

    constructor(limit: Limit) {
      this.#limit = limit;
      this.#scope = JSON.stringify(nameOf(limit));
    }

    incr(key: string, callback: Report, timeWindow?: number, max?: number): void {
      // Before version 10 the plugin passes other arguments, so they count only where an option is a function.
      const limit = this.#limit;
      const hit = this.#hit(this.#scope + key, numberOr(limit.timeWindow, timeWindow), numberOr(limit.max, max));
      report(hit, callback);
    }

    read(key: string, callback: Report): void {
      report(counters.get(this.#scope + key), callback);
    }

    decr(key: string, callback: Report): void {
      report(counters.refund(this.#scope + key), callback);
    }

    child(limit: Limit): Store {
      return new Store({ routeInfo: {}, ...limit });
    }

    async #hit(key: string, timeWindow: number, max: number): Promise<Count> {
      // To the store, 0 means for ever.
      const windowMs = Math.max(timeWindow, 1);
      const { count, leftMs } = await counters.hit(key, windowMs);
      const { continueExceeding, exponentialBackoff } = this.#limit;
      if (count <= max || !(continueExceeding || exponentialBackoff)) return { count, leftMs };
      const waitMs = Math.min(windowMs * (continueExceeding ? 1 : 2 ** (count - max - 1)), Number.MAX_SAFE_INTEGER);
      await counters.prolong(key, waitMs);
      return { count, leftMs: waitMs };
    }
  };
}

/** The same in every process. A limiter from `app.rateLimit(options)` has no route, and goes by its figures. */
function nameOf({ routeInfo, max, timeWindow }: Limit): unknown[] {
  if (!routeInfo) return [];
  return routeInfo.url === undefined ? [max, timeWindow] : [routeInfo.method, routeInfo.url];
}

function numberOr(option: unknown, argument: number | undefined): number {
  return typeof option === "number" ? option : argument!;
}

function report(work: Promise<Count | undefined>, callback: Report): void {
  const result = work.then((found) => ({ current: Math.max(0, found?.count ?? 0), ttl: found?.leftMs ?? 0 }));
  settle(result, callback);
}
