// Runs in each member, and gives its store the Redis backend.
import { redisBackend } from "hivemap/redis";

const host = "127.0.0.1";

/** A client that is not connected: the backend needs only its settings. With `ports` it is one for a Cluster. */
export async function createClient({ client, port, ports, clientOptions }) {
  if (client === "ioredis") {
    const { Cluster, Redis } = await import("ioredis");
    const options = { lazyConnect: true, ...clientOptions };
    const nodes = ports?.map((port) => ({ host, port }));
    return nodes ? new Cluster(nodes, options) : new Redis({ host, port, ...options });
  }
  const redis = await import("redis");
  const rootNodes = ports?.map((port) => ({ url: `redis://${host}:${port}` }));
  return rootNodes
    ? redis.createCluster({ rootNodes, ...clientOptions })
    : redis.createClient({ url: `redis://${host}:${port}`, ...clientOptions });
}

/** A member's own options may hold `redis`, to override the settings, and `skewMs`, to set its clock wrong. */
export default async function configure({ redis, skewMs, ...options }, shared) {
  const settings = { ...shared, ...redis };
  if (skewMs) {
    const { now } = Date;
    Date.now = () => now() + skewMs;
  }
  return { ...options, backend: redisBackend(await createClient(settings), settings.backendOptions) };
}
