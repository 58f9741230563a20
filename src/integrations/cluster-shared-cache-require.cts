// require("cluster-shared-cache") gives the class itself, so its replacement must too.
/* eslint-disable @typescript-eslint/no-require-imports, @typescript-eslint/no-namespace -- how `export =` is typed */
import named = require("./cluster-shared-cache.js");

/** A drop-in for the package cluster-shared-cache. */
class ClusterSharedCache extends named.ClusterSharedCache {}

declare namespace ClusterSharedCache {
  export { ClusterSharedCache, ClusterSharedCache as default };
  export type ClusterSharedCacheOptions = named.ClusterSharedCacheOptions;
}

Object.assign(ClusterSharedCache, { ClusterSharedCache, default: ClusterSharedCache });

export = ClusterSharedCache;
