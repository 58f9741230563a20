import { EventEmitter } from "node:events";
import { join } from "node:path";
import { localBackend } from "./backends/local/index.js";
import { Claimant } from "./coordination/claimant.js";
import { Loads, type Load } from "./coordination/load.js";
import { withLock } from "./coordination/lock.js";
import { Updates } from "./coordination/update.js";
import { detach } from "./data/bytes.js";
import { parsePath, type Segments } from "./data/path.js";
import { closedError, messageOf, type StorageError } from "./api/errors.js";
import { countHandle, sharedHandle } from "./api/handles.js";
import {
  checkDuration,
  checkFunction,
  checkKnown,
  checkString,
  checkTags,
  checkTtl,
  invalid,
  resolveSettings,
} from "./api/options.js";
import type { DriverFactory } from "./log/driver.js";
import { Log } from "./log/log.js";
import { fileNameOf } from "./platform/file-names.js";
import { Goal } from "./replica/log-link.js";
import { describeMember } from "./replica/membership.js";
import { Reads } from "./replica/reads.js";
import { Replica, type Owner } from "./replica/replica.js";
import { parseTtl, Writes } from "./replica/writes.js";
import type {
  EntryOf,
  FreePath,
  Frozen,
  Given,
  MaybePromise,
  PathIn,
  SchemaPath,
  TimedLoader,
  ValueAt,
} from "./api/schema.js";
import type {
  Change,
  IncrementOptions,
  LoadOptions,
  LockContext,
  LockOptions,
  Member,
  Path,
  Stats,
  StorageEvents,
  StorageOptions,
  Ttl,
  Untyped,
} from "./api/types.js";

const BRAND = Symbol.for("hivemap.Storage");

type TimedLoadOptions = LoadOptions & { timeout: number };

/**
 * A handle on a store that every process opening the same name and folder shares.
 *
 * ```ts
 * const store = new Storage("name");
 * await store.sync();
 * store.set("user.name", "Ann");
 * store.get("user"); // { name: "Ann" }
 * ```
 *
 * @typeParam Schema - The shape of the data, by key. Paths and values are checked against it.
 */
export class Storage<Schema = Untyped> extends EventEmitter<StorageEvents> {
  /** The store's name. */
  readonly name: string;
  /** The folder of its files, as an absolute path. */
  readonly path: string;
  /** Its snapshot file: `<path>/<name>.db`. */
  readonly filename: string;
  /** The longest time between snapshots while data changes, in milliseconds. */
  readonly gcInterval: number;
  /** The bound in bytes that this handle was opened with, or `Infinity`. */
  readonly maxBytes: number;

  readonly #replica: Replica;
  readonly #reads: Reads;
  readonly #writes: Writes;
  readonly #claimant: Claimant;
  readonly #updates: Updates;
  readonly #loads: Loads;
  readonly #uncount: () => void;
  #closing: Promise<void> | undefined;

  /** Opens the store, creating it if need be. The handle can be used at once; `sync()` loads it without blocking. */
  constructor(name: string, options?: StorageOptions) {
    super({ captureRejections: true });
    const settings = resolveSettings(name, options);
    this.name = settings.name;
    this.path = settings.path;
    this.filename = join(settings.path, `${fileNameOf(settings.name)}.db`);
    this.gcInterval = settings.gcInterval;
    this.maxBytes = settings.maxBytes;
    const backend = (settings.backend as DriverFactory | undefined) ?? localBackend({ transport: settings.transport });
    const owner: Owner = {
      emit: (event, ...args) => (this as EventEmitter).emit(event, ...args),
      report: (error) => this.#report(error),
      stats: () => this.stats(),
    };
    const replica = new Replica(backend.runtime, settings, owner, (member) => new Log(backend, member, settings));
    this.#replica = replica;
    this.#reads = new Reads(replica);
    this.#writes = new Writes(replica);
    this.#claimant = new Claimant(replica);
    this.#updates = new Updates(replica, this.#writes, this.#claimant);
    this.#loads = new Loads(replica, this.#reads, this.#writes, this.#claimant);
    this.#uncount = countHandle(settings);
  }

  /**
   * This process's one handle on a store, opened by the first call. It is the same object after a hot reload, and from
   * another copy of the package. After `close()` the next call opens a new one. The first options win.
   */
  static shared<Schema = Untyped>(name: string, options?: StorageOptions): Storage<Schema> {
    return sharedHandle(resolveSettings(name, options), options ?? {}, () => new Storage<Schema>(name, options));
  }

  /** @internal Holds for a handle from another copy of the package, which `shared` may return. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== Storage) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === "object" && value !== null && BRAND in value;
  }

  /** Whether this handle is a member with a working link. Reads and writes do not need one. */
  get connected(): boolean {
    return this.#replica.membership.connected && !this.closed;
  }

  /** The same as `connected`, as cluster-storage's manual spells it. */
  get connect(): boolean {
    return this.connected;
  }

  /** Whether `close()` or `destroy()` has been called. */
  get closed(): boolean {
    return this.#writes.closed;
  }

  /** Whether this handle is the manager. One member is, at a time. */
  get isManager(): boolean {
    return this.#replica.membership.isManager;
  }

  /** A copy of the value at `path`, which the caller may change; `null` if absent. */
  get<const P extends SchemaPath<Schema>>(path: PathIn<Schema, P>): ValueAt<Schema, P> | null;
  /** A copy of the value at `path`, which the caller may change; `null` if absent. */
  get<T = Untyped>(path: FreePath<Schema>): T;
  get(path: unknown): unknown {
    return this.#open().fresh().get(path);
  }

  /** The value at `path`, deeply frozen and not copied; `null` if absent. A later write never changes it. */
  view<const P extends SchemaPath<Schema>>(path: PathIn<Schema, P>): Frozen<ValueAt<Schema, P>> | null;
  /** The value at `path`, deeply frozen and not copied; `null` if absent. A later write never changes it. */
  view<T = Untyped>(path: FreePath<Schema>): Frozen<T> | null;
  view(path: unknown): unknown {
    return this.#open().fresh().view(path);
  }

  /** Whether a value is at `path`. It does not count as use of the entry. */
  has<const P extends Path>(path: PathIn<Schema, P>): boolean {
    return this.#open().fresh().find(this.#parse(path)) !== undefined;
  }

  /** Stores a copy of `value` at `path` and returns `value`. `undefined` deletes. */
  set<const P extends SchemaPath<Schema>, T extends ValueAt<Schema, P> | undefined>(
    path: PathIn<Schema, P>,
    value: T,
    ttl?: Ttl,
  ): T;
  /** Stores a copy of `value` at `path` and returns `value`. `undefined` deletes. */
  set<T>(path: FreePath<Schema>, value: T, ttl?: Ttl): T;
  set(path: unknown, value: unknown, ttl?: Ttl): unknown {
    const segments = this.#parse(path);
    const choice = parseTtl(ttl);
    // It keeps the TTLs that this handle knows of.
    if (choice.keep) this.#open().refresh(true);
    if (value === undefined) this.#writes.delete(segments);
    else this.#writes.set(segments, value, choice);
    return value;
  }

  /** Deletes `path` everywhere, and returns whether this replica held something there. */
  delete<const P extends Path>(path: PathIn<Schema, P>): boolean {
    this.#open().refresh(true);
    return this.#writes.delete(this.#parse(path));
  }

  /** The keys of the live entries that start with `prefix`. */
  keys(prefix = ""): string[] {
    return this.#open().fresh().keys(checkString("A prefix", prefix));
  }

  /** Copies of the live entries whose keys start with `prefix`. */
  values<T = EntryOf<Schema>>(prefix = ""): T[] {
    return this.entries<T>(prefix).map(([, value]) => value);
  }

  /** The keys that start with `prefix`, each with a copy of its entry. */
  entries<T = EntryOf<Schema>>(prefix = ""): [key: string, value: T][] {
    return this.#open().fresh().entries(checkString("A prefix", prefix)) as [string, T][];
  }

  /** The number of live entries. */
  size(): number {
    this.#open().fresh();
    return this.#replica.overlay.size(this.#replica.now);
  }

  /** Deletes the entries whose keys start with `prefix`, everywhere, as one operation. */
  clear(prefix = ""): void {
    this.#writes.clear(checkString("A prefix", prefix));
  }

  /** Deletes the entries that have one of these tags, everywhere, as one operation. */
  invalidate(tags: string | readonly string[]): void {
    this.#writes.invalidate(checkTags(tags));
  }

  /** The milliseconds that `path` has left, ancestors counted; `Infinity` without a TTL; `null` if absent. */
  ttl<const P extends Path>(path: PathIn<Schema, P>): number | null {
    const reads = this.#open().fresh();
    const now = this.#replica.now();
    const spot = reads.find(this.#parse(path));
    return spot ? (spot.expiry?.deadline ?? Infinity) - now : null;
  }

  /** Changes only the TTL of `path`, and returns whether the path exists here. */
  expire<const P extends Path>(path: PathIn<Schema, P>, ttl: number): boolean {
    this.#open().refresh(true);
    return this.#writes.expire(this.#parse(path), checkTtl(ttl));
  }

  /** This handle's figures. */
  stats(): Stats {
    this.#open().refresh(false);
    const { hits, misses } = this.#reads;
    const { overlay, outbox, observer, state, now } = this.#replica;
    return {
      hits,
      misses,
      entries: overlay.size(now),
      bytes: overlay.bytes(),
      ...observer.counts,
      pendingWrites: outbox.operations,
      pendingBytes: outbox.bytes + outbox.heapBytes,
      logPosition: state.position,
      term: state.term,
    };
  }

  /** Resolves when this handle's earlier writes are committed and it holds every write committed before the call. */
  async sync(): Promise<void> {
    this.#open();
    await this.#replica.shedding.sync();
  }

  /** `sync()`, and then the snapshot holds it all, safe from power loss. */
  async flush(): Promise<void> {
    this.#open();
    await this.#replica.barrier(Goal.Flush);
  }

  /** Flushes, leaves the store and hands on the manager's role. Safe to call twice. */
  close(): Promise<void> {
    return this.#closing?.catch(() => {}) ?? this.#shutDown(false);
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Empties the store everywhere, removes its data files and closes this handle. Other handles stay open. */
  async destroy(): Promise<void> {
    this.#writes.clear("");
    await this.#shutDown(true);
  }

  /** Adds `by` to the number at `path`, from 0 if absent, and resolves to the sum: exact across processes. */
  increment<const P extends Path>(path: PathIn<Schema, P>, by = 1, options?: IncrementOptions): Promise<number> {
    // Not an async method, which would cost each call two more promises.
    try {
      if (!Number.isFinite(by)) throw invalid("The amount", "a finite number", by);
      const { ttl } = checkKnown("increment", options, ["ttl"]);
      return this.#writes.increment(this.#parse(path), by, ttl == null ? undefined : checkTtl(ttl));
    } catch (error) {
      return Promise.reject(error as StorageError);
    }
  }

  /** Sets `path` unless a value is there. Resolves to `true` for exactly one of any racing callers. */
  setIfAbsent<const P extends Path>(path: PathIn<Schema, P>, value: ValueAt<Schema, P>, ttl?: Ttl): Promise<boolean>;
  async setIfAbsent(path: unknown, value: unknown, ttl?: Ttl): Promise<boolean> {
    return this.#writes.setIfAbsent(this.#parse(path), value, parseTtl(ttl));
  }

  /**
   * Atomically replaces the value at `path` by what `change` makes of it, and resolves to the value now there.
   * `change` may run again on conflict; if it returns `undefined`, nothing is written. TTLs stay unless one is given.
   */
  update<const P extends SchemaPath<Schema>>(
    path: PathIn<Schema, P>,
    change: (current: ValueAt<Schema, P> | null) => MaybePromise<ValueAt<Schema, P> | undefined>,
    ttl?: Ttl,
  ): Promise<ValueAt<Schema, P> | null>;
  /** Atomically replaces the value at `path` by what `change` makes of it, and resolves to the value now there. */
  update<T = Untyped>(
    path: FreePath<Schema>,
    change: (current: Given<T> | null) => MaybePromise<Given<T> | undefined>,
    ttl?: Ttl,
  ): Promise<T | null>;
  async update(path: unknown, change: (current: never) => unknown, ttl?: Ttl): Promise<unknown> {
    checkFunction("The second argument of update", change);
    this.#open().refresh(false);
    return this.#updates.run(this.#parse(path), change as (current: unknown) => unknown, parseTtl(ttl));
  }

  /** The value at `path`, loaded on a miss. Past `timeout` the call rejects, and its loader's signal aborts. */
  getOrSet<const P extends SchemaPath<Schema>>(
    path: PathIn<Schema, P>,
    loader: TimedLoader<ValueAt<Schema, P>>,
    options: TimedLoadOptions,
  ): Promise<ValueAt<Schema, P>>;
  /** The value at `path`, loaded on a miss. Past `timeout` the call rejects, and its loader's signal aborts. */
  getOrSet<T = Untyped>(path: FreePath<Schema>, loader: TimedLoader<T>, options: TimedLoadOptions): Promise<T>;
  /** The value at `path`. On a miss, one process runs its `loader`, and every caller in the store gets the result. */
  getOrSet<const P extends SchemaPath<Schema>>(
    path: PathIn<Schema, P>,
    loader: () => MaybePromise<ValueAt<Schema, P>>,
    options?: LoadOptions,
  ): Promise<ValueAt<Schema, P>>;
  /** The value at `path`. On a miss, one process runs its `loader`, and every caller in the store gets the result. */
  getOrSet<T = Untyped>(path: FreePath<Schema>, loader: () => MaybePromise<T>, options?: LoadOptions): Promise<T>;
  async getOrSet(path: unknown, loader: unknown, options?: LoadOptions): Promise<unknown> {
    this.#open();
    checkFunction("The loader", loader);
    const { ttl, staleFor, timeout, tags } = checkKnown("getOrSet", options, ["ttl", "staleFor", "timeout", "tags"]);
    if (staleFor === Infinity) throw invalid("staleFor", "finite", staleFor);
    return this.#loads.getOrSet({
      path: this.#parse(path),
      loader: loader as Load["loader"],
      ttl: ttl == null ? undefined : checkTtl(ttl),
      tags: tags == null ? undefined : checkTags(tags),
      staleForMs: checkDuration("staleFor", staleFor ?? 0),
      timeoutMs: timeout == null ? undefined : checkDuration("A load's timeout", timeout),
    });
  }

  /** Runs `work` holding a fair, store-wide lock, freed when it settles or its process dies. Not reentrant. */
  async lock<T>(name: string, work: (context: LockContext) => T, options?: LockOptions): Promise<Awaited<T>> {
    this.#writes.admit();
    checkFunction("The second argument of lock", work);
    const { timeout } = checkKnown("lock", options, ["timeout"]);
    const timeoutMs = timeout == null ? undefined : checkDuration("A lock's timeout", timeout);
    const report = (error: Error): void => this.#replica.dispatcher.post(() => this.#report(error));
    return await withLock(this.#claimant, detach(checkString("A lock's name", name)), work, timeoutMs, report);
  }

  /** Reports each committed change at, above or below `path` (`[]` for all). Returns a function that stops it. */
  watch<const P extends Path>(path: PathIn<Schema, P>, listener: (change: Change) => unknown): () => void {
    this.#open();
    checkFunction("A listener", listener);
    const segments = Array.isArray(path) && path.length === 0 ? [] : this.#parse(path).map(detach);
    this.#replica.log.listen();
    return this.#replica.listeners.watchers.add(segments, listener);
  }

  /** Sends a message to every live subscriber of `channel`, this handle's too, in order with its writes. */
  publish(channel: string, message: unknown): void {
    this.#writes.publish(checkString("A channel", channel), message);
  }

  /** Reports each message on `channel`. Returns a function that stops it. */
  subscribe<T = Untyped>(channel: string, listener: (message: T) => unknown): () => void {
    this.#open();
    checkFunction("A listener", listener);
    const path = [detach(checkString("A channel", channel))];
    this.#replica.log.listen();
    return this.#replica.listeners.subscribers.add(path, listener as (message: unknown) => unknown);
  }

  /** The open handles of this store, oldest first. */
  members(): Member[] {
    this.#open().refresh(false);
    const { roster } = this.#replica.state;
    return roster.active().map((member) => describeMember(member, roster));
  }

  /** @internal For the command line, which shows more than the API does. */
  static replicaOf(store: Storage): Replica {
    return store.#replica;
  }

  /** @internal An async listener rejected. */
  override [EventEmitter.captureRejectionSymbol](error: Error, ...[event]: unknown[]): void {
    if (event === "error") process.emitWarning(messageOf(error));
    else this.#report(error);
  }

  #parse(path: unknown): Segments {
    return parsePath(path, this.#replica.settings.paths);
  }

  #open(): Reads {
    if (this.#writes.closed) throw closedError();
    return this.#reads;
  }

  #report(thrown: unknown): void {
    let error = thrown instanceof Error ? thrown : new Error(messageOf(thrown), { cause: thrown });
    this.#replica.diagnostics.publish("error", { error });
    try {
      if (this.listenerCount("error") > 0) return void this.emit("error", error);
    } catch (cause) {
      error = new Error(`An error listener threw: ${messageOf(cause)}`, { cause });
    }
    process.emitWarning(error);
  }

  #shutDown(purge: boolean): Promise<void> {
    this.#writes.closed = true;
    this.#uncount();
    this.#claimant.close();
    return (this.#closing = this.#leave(purge));
  }

  async #leave(purge: boolean): Promise<void> {
    const replica = this.#replica;
    try {
      await replica.barrier(purge ? Goal.Purge : Goal.Sync);
      await replica.leave();
    } catch (error) {
      // A handle that never got in and has nothing to save loses nothing by closing.
      if (replica.hasJoined || replica.outbox.unattended > 0) throw error;
    } finally {
      await replica.stop();
      replica.dispatcher.post(() => this.emit("close"));
    }
  }
}

Object.defineProperty(Storage.prototype, BRAND, { value: true });
