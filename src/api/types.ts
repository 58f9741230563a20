/** A lodash path (`"a.b[0]"`), or an array of segments that are taken literally (`["ann@mail.test"]`). */
export type Path = string | number | readonly (string | number)[];

/** Whatever orders a store's changes. The default needs no option; the other backends have entry points. */
export interface Backend {
  /** Which backend this is. */
  readonly kind: string;
  /** @internal Equal for two backends of one kind that reach the same stores. */
  readonly location?: string;
}

/** The options of `new Storage(name, options)`. Durations are milliseconds. */
export interface StorageOptions {
  /** The folder of the files, made if missing. Folder and name together identify the store. Default: the cwd. */
  path?: string;
  /** A write that names no TTL gives its whole entry this one, afresh. Default: none. */
  ttl?: number;
  /** Most entries. Past it, the least recently used go. Default: no limit. */
  maxSize?: number;
  /** Most encoded bytes, keys and tags included. Past it, the least recently used entries go. Default: no limit. */
  maxBytes?: number;
  /** Longest time between snapshots while data changes, and between sweeps. Default: 120000. */
  gcInterval?: number;
  /** When the log reaches the disk: about once a second (the default), or before a write is acknowledged. */
  fsync?: "interval" | "always";
  /** With `false`, nothing is written to `path`, and the data ends with the last member. Default: `true`. */
  persist?: boolean;
  /** With `false`, a string is one literal key, dots and all. Arrays are still paths. Default: `true`. */
  paths?: boolean;
  /** How long an awaited call waits without progress before it rejects. Default: 10000. */
  timeout?: number;
  /** A larger value is refused. Default: 64 MiB; at most 1 GiB. */
  maxValueBytes?: number;
  /** Most memory for unacknowledged writes; then more are refused. Default: 256 MiB encoded, or 40% of the heap. */
  maxPendingBytes?: number;
  /** What `members()` shows of this handle: role, port, version. At most 64 KiB. */
  metadata?: Record<string, unknown>;
  /** `"cluster"` uses the `node:cluster` channel; the primary must call `relay()`. Default: `"socket"`. */
  transport?: "socket" | "cluster";
  /** `redisBackend` or `postgresBackend` for several hosts, or `memoryBackend` for tests. Default: this host. */
  backend?: Backend;
}

/** cluster-storage's name for the options. */
export type StoreOptions = StorageOptions;

/** A write's TTL. `0` and `Infinity` mean none, and a negative one has already passed. */
export type Ttl = number | SetOptions;

/** The options of a write: the long form of its TTL, and its tags. */
export interface SetOptions {
  /** Milliseconds until the value expires. */
  ttl?: number;
  /** If the path exists, keep the TTLs at and below it; `ttl` then applies only if it does not. */
  keepTtl?: boolean;
  /** For `invalidate`. Setting a whole entry replaces its tags, and a write inside it adds to them. */
  tags?: string | readonly string[];
}

/** The options of `increment`. */
export interface IncrementOptions {
  /** Applies only when this call creates the number. */
  ttl?: number;
}

/** The options of `getOrSet`. */
export interface LoadOptions {
  /** How long the loaded value is fresh. */
  ttl?: number;
  /** For this long after `ttl` the value stays, and callers get it while one of them refreshes it. */
  staleFor?: number;
  /** The loaded entry's tags. Invalidating one during the load keeps the result out of the store. */
  tags?: string | readonly string[];
  /** How long to wait for the value. With it, the loader is given a `LoadContext`. Default: no limit. */
  timeout?: number;
}

/** What a loader is given when `getOrSet` has a `timeout`. */
export interface LoadContext {
  /** Aborts when the timeout passes. What the loader returns after that is dropped. */
  readonly signal: AbortSignal;
}

/** The options of `lock`. */
export interface LockOptions {
  /** How long to wait for the lock; `0` tries once. Default: until the store's `timeout` passes with one holder. */
  timeout?: number;
}

/** What a lock's holder is given. */
export interface LockContext {
  /** Aborts if the lock is lost, or the handle closes. */
  readonly signal: AbortSignal;
  /** Larger than every token before it, so that another system can refuse a former holder. */
  readonly token: number;
}

/** A committed change, as `watch` reports it. */
export interface Change {
  /** `"resync"` stands for any number of changes that this handle missed. */
  type: "set" | "delete" | "expire" | "evict" | "resync";
  /** The path that changed, which may lie above or below the watched one. For `"resync"`, the watched path. */
  path: string[];
  /** A copy of the value now at `path`, or `null`. */
  value: Untyped;
  /** Whether this handle made the change. Expiry and eviction are nobody's. */
  local: boolean;
}

/** An open handle of the store, in any process. */
export interface Member {
  /** Unique to the handle. */
  id: string;
  /** Its process. */
  pid: number;
  /** Its host. */
  hostname: string;
  /** Its `metadata` option. */
  metadata: Record<string, Untyped>;
  /** Whether it is the manager. */
  isManager: boolean;
  /** When it joined, in epoch milliseconds. */
  joinedAt: number;
}

/** The figures of one handle. Counts start when it is opened. */
export interface Stats {
  /** Calls of `get`, `view` and `getOrSet` that found a value. */
  hits: number;
  /** Those that found none. */
  misses: number;
  /** Live entries. */
  entries: number;
  /** Their encoded size, as `maxBytes` counts it. */
  bytes: number;
  /** Entries evicted anywhere in the store. */
  evictions: number;
  /** TTLs that ended anywhere in the store. */
  expirations: number;
  /** This handle's operations that are not yet acknowledged. */
  pendingWrites: number;
  /** The memory that they hold, as `maxPendingBytes` counts it. */
  pendingBytes: number;
  /** How many batches of the log this replica has applied. */
  logPosition: number;
  /** Grows with each change of manager. */
  term: number;
}

/** The events of a `Storage`, with their arguments. */
export interface StorageEvents {
  /** This handle has joined or rejoined, and holds the store's data. */
  connect: [];
  /** It has lost its link to the manager. Reads and writes go on. */
  disconnect: [];
  /** It has become the manager. */
  promote: [];
  /** It is no longer the manager. */
  demote: [];
  /** Another member has come. */
  join: [member: Member];
  /** Another member has closed, died or fallen silent. */
  leave: [member: Member];
  /** A background fault or a lost lock (a `StorageError`), or what a listener or a background loader threw. */
  error: [error: Error];
  /** This handle has closed. */
  close: [];
}

/** The type of values that no schema describes. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a store without a schema trusts its caller
export type Untyped = any;
