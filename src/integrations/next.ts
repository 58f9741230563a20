import type { Storage } from "../index.js";
import { NextCache, type CacheHandlerOptions } from "./next/cache.js";
import { cacheHandlerOn, type CacheHandler } from "./next/cache-handler.js";
import { useCacheHandlerOn, type UseCacheHandler } from "./next/use-cache-handler.js";

export type { CacheHandler, CacheHandlerOptions, UseCacheHandler };

/**
 * The class for `cacheHandler` in the configuration of Next.js. It holds pages, routes and the data of `fetch`.
 *
 * ```ts
 * export default createCacheHandler(Storage.shared("next", { maxBytes: 100_000_000 }));
 * ```
 */
export function createCacheHandler(
  storage: Storage,
  options?: CacheHandlerOptions,
): new (context?: object) => CacheHandler {
  return cacheHandlerOn(new NextCache("createCacheHandler", storage, options));
}

/**
 * An object for `cacheHandlers` in the configuration of Next.js. It holds the results of `"use cache"`.
 *
 * ```ts
 * export default createUseCacheHandler(Storage.shared("next", { maxBytes: 100_000_000 }));
 * ```
 */
export function createUseCacheHandler(storage: Storage, options?: CacheHandlerOptions): UseCacheHandler {
  return useCacheHandlerOn(new NextCache("createUseCacheHandler", storage, options));
}
