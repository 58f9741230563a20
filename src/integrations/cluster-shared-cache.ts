import cluster from "node:cluster";
import { createHash } from "node:crypto";
import { EventEmitter } from "node:events";
import { hostname, tmpdir } from "node:os";
import { Storage, StorageError } from "../index.js";
import { CallOrder, EVERY_KEY } from "./common/call-order.js";
import { report } from "./common/report.js";

/** The options of a `ClusterSharedCache`. Durations are milliseconds. */
export interface ClusterSharedCacheOptions {
  /** Most entries. Past it, the least recently used go. Default: 1000. */
  maxSize?: number;
  /** The TTL of a `set` that names none; `0` for no expiry. Default: 300000. */
  ttl?: number;
  /** The longest time between sweeps. An expired entry is never read, swept or not. Default: 60000. */
  checkPeriod?: number;
  /** Tells several caches of one application apart. */
  name?: string;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the cache trusts its caller
type Value = any;

/** Instances of this process that are leaving, with their stores. A new one must not keep what was to end with them. */
const leaving = new Map<Promise<void>, string>();

/** One cache for each primary. PM2 is the primary of many applications, and gives each a name. */
function storeName(name: string | undefined): string {
  const application = process.env.pm_id === undefined ? "" : process.env.name;
  const identity = [hostname(), cluster.isWorker ? process.ppid : process.pid, application, name];
  return `cluster-shared-cache-${createHash("sha256").update(JSON.stringify(identity)).digest("hex")}`;
}

/**
 * A drop-in for the package cluster-shared-cache: one cache for a cluster's primary and workers, with literal keys,
 * that ends with the application.
 */
export class ClusterSharedCache extends EventEmitter {
  /** Missing before the handle is open and after `destroy()`. */
  #storage: Storage | undefined;
  readonly #name: string;
  readonly #opened: Promise<Storage>;
  readonly #order = new CallOrder();
  #destroyed: Promise<void> | undefined;

  constructor(options?: ClusterSharedCacheOptions) {
    super();
    const maxSize = check(
      "maxSize",
      options?.maxSize ?? 1000,
      (n) => n > 0 && Math.floor(n) === n,
      "a whole number above 0",
    );
    const ttl = check("ttl", options?.ttl ?? 300_000);
    const gcInterval = check("checkPeriod", options?.checkPeriod ?? 60_000);
    const name = (this.#name = storeName(options?.name));
    const open = (): Storage => {
      const storage = new Storage(name, { path: tmpdir(), persist: false, maxSize, ttl, gcInterval });
      storage.on("error", (error) => report(this, error));
      if (!this.#destroyed) this.#storage = storage;
      return storage;
    };
    const before = [...leaving.keys()].filter((left) => leaving.get(left) === name);
    this.#opened = before.length === 0 ? Promise.resolve(open()) : Promise.allSettled(before).then(open);
  }

  /** Resolves once the value is committed, so that a `get` in any process finds it. */
  set(key: string, value: Value, ttl?: number): Promise<void> {
    return this.#write(key, (storage) => void storage.set([key], value, ttl));
  }

  /** A copy of the value, or `undefined`. It sees every write that any process has awaited. */
  async get<T = Value>(key: string): Promise<T | undefined> {
    const storage = this.#storage ?? (await this.#opened);
    const look = (): T | undefined => storage.get<T | null>([key]) ?? (storage.has([key]) ? (null as T) : undefined);
    return this.#order.read(storage, String(key), look);
  }

  /** Removes the key in every process. */
  delete(key: string): Promise<void> {
    return this.#write(key, (storage) => void storage.delete([key]));
  }

  /** Empties the cache in every process. */
  clear(): Promise<void> {
    return this.#write(EVERY_KEY, (storage) => storage.clear());
  }

  /** Whether this process's replica holds the key. */
  has(key: string): boolean {
    return this.#storage?.has([key]) ?? false;
  }

  /** The number of entries in this process's replica. */
  size(): number {
    return this.#storage?.size() ?? 0;
  }

  /** The keys in this process's replica. */
  keys(): string[] {
    return this.#storage?.keys() ?? [];
  }

  /** Copies of the values in this process's replica. */
  values<T = Value>(): T[] {
    return this.#storage?.values<T>() ?? [];
  }

  /** The keys in this process's replica, each with a copy of its value. */
  entries<T = Value>(): [key: string, value: T][] {
    return this.#storage?.entries<T>() ?? [];
  }

  /** Ends this instance. The others keep the data, and it goes with the last. Awaiting this is optional. */
  destroy(): Promise<void> {
    if (this.#destroyed) return this.#destroyed;
    // Behind the writes that are waiting their turn.
    const close = (storage: Storage): Promise<void> => this.#order.start(EVERY_KEY, () => storage.close());
    const closed = this.#storage ? close(this.#storage) : this.#opened.then(close);
    const destroyed = closed.catch((error: Error) => report(this, error)).finally(() => leaving.delete(destroyed));
    leaving.set(destroyed, this.#name);
    this.#storage = undefined;
    return (this.#destroyed = destroyed);
  }

  async #write(key: string | typeof EVERY_KEY, write: (storage: Storage) => void): Promise<void> {
    const storage = this.#storage ?? (await this.#opened);
    await this.#order.write(storage, key === EVERY_KEY ? key : String(key), () => write(storage));
  }
}

export default ClusterSharedCache;

function check(
  option: string,
  value: unknown,
  fits = (n: number) => n >= 0,
  expected = "a number of milliseconds, 0 or more",
): number {
  if (typeof value === "number" && fits(value)) return value;
  throw new StorageError("ERR_INVALID_ARGUMENT", `The option ${option} must be ${expected}.`);
}
