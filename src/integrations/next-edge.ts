// `hivemap/next` in the Edge runtime, where Next.js bundles the handlers' files too. A self-hosted server hands its own
// `cacheHandler` to edge code, so data and revalidations still reach the store. These only have to load, and to miss.

import type { CacheHandler, UseCacheHandler } from "./next.js";

const nothing = (): Promise<undefined> => Promise.resolve(undefined);

export function createCacheHandler(): new () => CacheHandler {
  return class {
    get = (): Promise<null> => Promise.resolve(null);
    set = nothing;
    revalidateTag = nothing;
    resetRequestCache(): void {}
  };
}

export function createUseCacheHandler(): UseCacheHandler {
  const getExpiration = (): Promise<number> => Promise.resolve(Infinity);
  return { get: nothing, set: nothing, refreshTags: nothing, updateTags: nothing, getExpiration };
}
