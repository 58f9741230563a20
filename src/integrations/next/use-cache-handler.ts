import { buffer } from "node:stream/consumers";
import type { NextCache } from "./cache.js";

/** A result of `"use cache"`. Its durations are seconds. */
interface CacheEntry {
  value: ReadableStream<Uint8Array>;
  tags: string[];
  stale: number;
  timestamp: number;
  expire: number;
  revalidate: number;
}

/** What Next.js asks of one of its `cacheHandlers`. */
export interface UseCacheHandler {
  /** The entry, once a `set` of it that is under way in this process has ended. */
  get(key: string, softTags?: string[]): Promise<CacheEntry | undefined>;
  /** Stores the entry for every process, unless its stream fails. */
  set(key: string, pendingEntry: Promise<CacheEntry>): Promise<void>;
  /** Does nothing: `get` sees every revalidation. */
  refreshTags(): Promise<void>;
  /** `Infinity`, which has Next.js pass the tags to `get`. */
  getExpiration(tags: string[]): Promise<number>;
  /** Ends the entries with these tags in every process: at once, or after `expire` seconds of being stale. */
  updateTags(tags: string[], durations?: { expire?: number }): Promise<void>;
}

type Stored = Omit<CacheEntry, "value" | "tags" | "timestamp"> & { bytes: Buffer };

/** `next dev` serves an entry for this long at least. */
const DEVELOPMENT_SECONDS = 300;

export function useCacheHandlerOn(cache: NextCache): UseCacheHandler {
  return {
    async get(key, softTags = []) {
      const found = await cache.get<Stored>(`use:${key}`, softTags);
      if (!found) return undefined;
      const { bytes, ...entry } = found.value;
      return {
        ...entry,
        tags: found.tags,
        timestamp: found.startedAt + cache.driftMs(),
        revalidate: found.verdict === "stale" ? -1 : entry.revalidate,
        value: streamOf(bytes),
      };
    },

    set(key, pendingEntry) {
      const read = async ({ value, tags, timestamp, ...entry }: CacheEntry) => {
        const lastsLonger = process.env.NODE_ENV === "development" && entry.expire >= 0;
        const keepMs = (lastsLonger ? Math.max(entry.expire, DEVELOPMENT_SECONDS) : entry.expire) * 1000;
        const bytes = await buffer(value);
        return { value: { ...entry, bytes }, tags, startedAt: Math.floor(timestamp - cache.driftMs()), keepMs };
      };
      // A render that fails is Next.js's to report.
      const pending = pendingEntry.then(read).catch(() => undefined);
      return cache.set<Stored>(`use:${key}`, pending);
    },

    refreshTags: () => Promise.resolve(),
    getExpiration: () => Promise.resolve(Infinity),
    updateTags: (tags, durations) => cache.revalidate(tags, durations),
  };
}

function streamOf(bytes: Uint8Array): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller) {
      controller.enqueue(bytes);
      controller.close();
    },
  });
}
