import { createRedisBackend } from "./backends/redis/index.js";
import type { Backend } from "./api/types.js";

/** A client of `ioredis` (`Redis`, `Cluster`) or of `redis` (`createClient`, `createCluster`), connected or not. */
export interface RedisClient {
  /** Makes the connections that a handle uses. */
  duplicate(): unknown;
}

/** The options of `redisBackend`. */
export interface RedisBackendOptions {
  /** What the store's keys start with, after the client's own `keyPrefix`. Default: `"hivemap:"`. */
  prefix?: string;
  /** How much of the log is kept behind the snapshot for members that lag, in bytes. Default: 64 MiB. */
  retainBytes?: number;
  /**
   * Whether members on one Linux host watch each other's processes, so that a death frees its locks at once. Turn it
   * off on machines cloned from one memory image, which cannot be told apart. Default: `true`.
   */
  probe?: boolean;
}

/**
 * The backend for several hosts: a Redis stream orders the log, and reads stay local.
 *
 * ```ts
 * const store = new Storage("name", { backend: redisBackend(client) });
 * ```
 *
 * Each handle opens two connections with the client's settings. The client itself is neither used nor closed.
 */
export function redisBackend(client: RedisClient, options?: RedisBackendOptions): Backend {
  return createRedisBackend(client, options, false);
}
