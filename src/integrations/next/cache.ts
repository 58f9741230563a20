import { AsyncResource } from "node:async_hooks";
import { StorageError, type Storage } from "../../index.js";
import { checkPositive, checkPrefix, checkStorage } from "../common/arguments.js";
import { CallOrder } from "../common/call-order.js";
import { report } from "../common/report.js";
import { currentBuild } from "./build.js";
import { Revalidations, type Verdict } from "./revalidations.js";

/** The options of both handlers. Give both the same. */
export interface CacheHandlerOptions {
  /** Starts each key. Default: `"next:"`. */
  prefix?: string;
  /** The most milliseconds that anything is kept, whatever Next.js allows. Default: 30 days. */
  ttl?: number;
  /** Names the build. Only servers with the same name share entries. Default: taken from the build's folder. */
  buildId?: string;
}

export interface Cached<Value> {
  value: Value;
  tags: string[];
  /** When the work that made it began. A tag that is revalidated meanwhile may have come too late for it. */
  startedAt: number;
}

export type Found<Value> = Cached<Value> & { verdict: Exclude<Verdict, "expired"> };

const THIRTY_DAYS_MS = 30 * 24 * 60 * 60 * 1000;

const unbounded = new WeakSet<Storage>();

/** What both handlers do with a store. A fault of the store is reported and costs a render, never the page. */
export class NextCache {
  private readonly storage: Storage;
  private readonly prefix: string;
  private readonly ttl: number;
  private readonly buildId: string | undefined;
  private readonly revalidations: Revalidations;
  private readonly order = new CallOrder();
  /** Next.js aborts a prerender in whose async context anything reads the clock, as a store must. */
  private readonly context = new AsyncResource("hivemap");
  private loaded = false;

  constructor(caller: string, storage: Storage, options: CacheHandlerOptions | undefined) {
    this.storage = checkStorage(caller, storage);
    this.prefix = checkPrefix(options?.prefix ?? "next:");
    this.ttl = checkPositive("ttl", options?.ttl ?? THIRTY_DAYS_MS);
    this.buildId = options?.buildId ?? undefined;
    if (this.buildId !== undefined && (typeof this.buildId !== "string" || this.buildId === "")) {
      throw new StorageError("ERR_INVALID_ARGUMENT", "The option buildId must be a string that is not empty.");
    }
    this.revalidations = new Revalidations(storage, this.prefix);
    if (storage.maxBytes !== Infinity || unbounded.has(storage)) return;
    unbounded.add(storage);
    const message = `The store "${storage.name}" has no maxBytes, so each address that a visitor asks for may add to`;
    process.emitWarning(`${message} Next.js's cache in every process. Open it with maxBytes.`, {
      code: "HIVEMAP_UNBOUNDED_CACHE",
    });
  }

  now(): number {
    return this.context.runInAsyncScope(() => Date.now());
  }

  /** What Next.js's own clock adds to the time of day. It starts from there and drifts, in each process by itself. */
  driftMs(): number {
    return performance.timeOrigin + performance.now() - this.now();
  }

  /** The entry, unless one of its own tags or of `tags` has ended it. `fallback` stands in for one that is missing. */
  get<Value>(
    key: string,
    tags: string[],
    fallback?: () => Promise<Cached<Value> | undefined>,
  ): Promise<Found<Value> | undefined> {
    return this.tolerantly(key, async () => {
      await this.sync();
      const cached = this.storage.get<Cached<Value> | null>(this.pathOf(key)) ?? (await fallback?.());
      this.revalidations.begin();
      if (!cached) return undefined;
      const verdict = this.revalidations.judge([...cached.tags, ...tags], cached.startedAt);
      return verdict === "expired" ? undefined : { ...cached, verdict };
    });
  }

  /** A `get` of the key waits for `pending`. If that gives nothing, what is stored stays. */
  set<Value>(key: string, pending: Promise<(Cached<Value> & { keepMs: number }) | undefined>): Promise<void> {
    return this.tolerantly(key, async () => {
      const entry = await pending;
      if (!entry) return;
      const { keepMs, ...cached } = entry;
      if (!this.loaded) await this.sync();
      this.revalidations.begin();
      this.storage.set(this.pathOf(key), keepMs > 0 ? cached : undefined, Math.min(keepMs, this.ttl));
      await this.sync();
    });
  }

  /**
   * Ends what has these tags: at once, or after `expire` seconds of being served stale. This does not wait its turn,
   * since Next.js answers the request without waiting for it, and an entry that is still pending may take long.
   */
  revalidate(tags: string[], durations?: { expire?: number }): Promise<void> {
    return this.context.runInAsyncScope(async () => {
      if (tags.length === 0) return;
      const staleMs = durations ? (durations.expire ?? Infinity) * 1000 : 0;
      if (staleMs > 0 && !this.loaded) await this.sync();
      await this.revalidations.add(tags, staleMs);
    });
  }

  private tolerantly<T>(key: string, step: () => Promise<T>): Promise<T | undefined> {
    return this.context.runInAsyncScope(() =>
      this.order.hold(key, step).catch((error: Error) => void report(this.storage, error)),
    );
  }

  /** While the backend is out of reach, pages come from the replica instead of each waiting for a timeout. */
  private async sync(): Promise<void> {
    if (this.loaded && !this.storage.connected) return;
    await this.storage.sync();
    this.loaded = true;
  }

  private pathOf(key: string): [string] {
    return [`${this.prefix}${JSON.stringify(this.buildId ?? currentBuild())}${key}`];
  }
}
