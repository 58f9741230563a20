import { invalid } from "../../../api/options.js";
import type { Adapter } from "./adapter.js";
import { ioredisAdapter, type Ioredis } from "./ioredis.js";
import { clusterAdapter, standaloneAdapter, type NodeRedis, type NodeRedisCluster } from "./node-redis.js";

/** Tells the clients apart by their shape, so that neither package is imported. */
export function adapt(client: unknown): Adapter {
  const has = (method: string): boolean => typeof (client as Record<string, unknown> | null)?.[method] === "function";
  if (has("duplicate")) {
    if (has("callBuffer")) return ioredisAdapter(client as Ioredis);
    if (has("nodeClient")) return clusterAdapter(client as NodeRedisCluster);
    if (has("unref") && has("destroy")) return standaloneAdapter(client as NodeRedis);
  }
  const expected = "a Redis or Cluster of ioredis, or what createClient or createCluster of redis 5 or later returns";
  throw invalid("The client", expected, client);
}
