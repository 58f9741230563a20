import { invalid } from "../../../api/options.js";
import type { Adapter } from "./adapter.js";
import { ioredisAdapter, type Ioredis } from "./ioredis.js";
import { clusterAdapter, standaloneAdapter, type NodeRedis, type NodeRedisCluster } from "./node-redis.js";

/** Tells the clients apart by their shape, so that neither package is imported. */
export function adapt(client: unknown): Adapter {
  const has = (method: string): boolean => typeof (client as Record<string, unknown> | null)?.[method] === "function";
  if (has("duplicate")) {
    // A Cluster of an early ioredis 4 does not say that it is one.
    if (has("callBuffer") && (!has("nodes") || (client as Ioredis).isCluster)) return ioredisAdapter(client as Ioredis);
    if (has("nodeClient") && has("destroy")) return clusterAdapter(client as NodeRedisCluster);
    // Of redis 4, the releases with sharded channels are those that can be told never to reconnect.
    if (has("unref") && (has("destroy") || has("sSubscribe"))) return standaloneAdapter(client as NodeRedis);
  }
  const single = "a Redis of ioredis 4 or later, the result of createClient of redis 4.6 or later";
  const expected = `${single}, a Cluster of ioredis 4.28 or later, or the result of createCluster of redis 5 or later`;
  throw invalid("The client", expected, client);
}
