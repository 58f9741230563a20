import { noteServer, prerendered, takesLifetimes, type ServerContext } from "./build.js";
import type { Cached, NextCache } from "./cache.js";

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Next.js's types for these differ by its version
type OfNext = any;

/** What Next.js asks of a `cacheHandler`. It makes one for each request. */
export interface CacheHandler {
  /** The entry, or `null`. */
  get(key: string, context?: object): Promise<{ value: OfNext; lastModified: number; cacheControl?: OfNext } | null>;
  /** Stores the entry for every process. */
  set(key: string, value: unknown, context?: object): Promise<void>;
  /** Ends the entries with these tags in every process: at once, or after `expire` seconds of being stale. */
  revalidateTag(tags: string | string[], durations?: { expire?: number }): Promise<void>;
  /** Does nothing. */
  resetRequestCache(): void;
}

/** In seconds. */
interface Lifetime {
  revalidate: number | false;
  expire?: number;
}

interface Entry {
  value: { kind?: string; tags?: string[]; headers?: Record<string, unknown> } | null;
  lastModified: number;
  cacheControl?: Lifetime;
}

interface Call {
  kind?: string;
  tags?: string[];
  softTags?: string[];
  cacheControl?: Lifetime;
  /** What early releases of Next.js 15 give instead. */
  revalidate?: Lifetime["revalidate"];
}

export function cacheHandlerOn(cache: NextCache): new (context?: object) => CacheHandler {
  return class HivemapCacheHandler implements CacheHandler {
    readonly #server: ServerContext;
    /** Next.js asks for an entry before it makes one, so this is when that work began. */
    readonly #askedAt = new Map<string, number>();

    constructor(server: ServerContext = {}) {
      this.#server = server;
      noteServer(server);
    }

    async get(key: string, call: Call = {}): Promise<Entry | null> {
      const isData = call.kind === "FETCH";
      // The handler of images lasts as long as the process, and they have no tags.
      if (call.kind !== "IMAGE") this.#askedAt.set(key, cache.now());
      const fallback = isData || call.kind === "IMAGE" ? undefined : () => this.#prerendered(key, call);
      const found = await cache.get(`:${key}`, [...(call.tags ?? []), ...(call.softTags ?? [])], fallback);
      if (!found) return null;
      const entry = found.value;
      if (found.verdict === "fresh") {
        // An older Next.js gives one second to a page that another process rendered. So until it is due, it looks new.
        const looksNew = takesLifetimes() === false && cache.now() < dueAt(entry);
        return { ...entry, lastModified: (looksNew ? cache.now() : entry.lastModified) + cache.driftMs() };
      }

      // The contract has no word for stale, so the entry is made to look too old.
      if (isData) return { ...entry, lastModified: Number.MIN_SAFE_INTEGER };
      if (!takesLifetimes()) return null;
      return { ...entry, lastModified: cache.now() + cache.driftMs() - 2000, cacheControl: { revalidate: 1 } };
    }

    async set(key: string, value: Entry["value"], call: Call = {}): Promise<void> {
      const { tags, revalidate } = call;
      const isPage = value?.kind !== "FETCH" && value?.kind !== "IMAGE";
      const cacheControl = call.cacheControl ?? (isPage && revalidate !== undefined ? { revalidate } : undefined);
      const lastModified = cache.now();
      const startedAt = this.#askedAt.get(key) ?? lastModified;
      const keepMs = (cacheControl?.expire ?? Infinity) * 1000;
      const entry = { value: { value, lastModified, cacheControl }, tags: tags ?? tagsOf(value), startedAt, keepMs };
      await cache.set(`:${key}`, Promise.resolve(entry));
      // `res.revalidate()` names no tag. Should this entry be evicted, the build's page must not take its place.
      const isOnDemand = this.#server._requestHeaders?.["x-prerender-revalidate"] !== undefined;
      if (isOnDemand && isPage) await cache.revalidate([prerenderedTag(key)]);
    }

    revalidateTag(tags: string | string[], durations?: { expire?: number }): Promise<void> {
      return cache.revalidate([tags].flat(), durations);
    }

    resetRequestCache(): void {}

    async #prerendered(key: string, call: Call): Promise<Cached<Entry> | undefined> {
      const entry = await prerendered<Entry>(this.#server, key, call);
      if (!entry) return undefined;
      return { value: entry, tags: [...tagsOf(entry.value), prerenderedTag(key)], startedAt: entry.lastModified };
    }
  };
}

function dueAt({ lastModified, cacheControl }: Entry): number {
  if (!cacheControl) return lastModified;
  return cacheControl.revalidate === false ? Infinity : lastModified + cacheControl.revalidate * 1000;
}

function tagsOf(value: Entry["value"]): string[] {
  const header = value?.headers?.["x-next-cache-tags"];
  return typeof header === "string" ? header.split(",") : (value?.tags ?? []);
}

function prerenderedTag(key: string): string {
  return `_prerendered${key}`;
}
