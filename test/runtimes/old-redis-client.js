// Runs in each member, and gives its store the Redis backend on a client package of this folder.
import { createRequire } from "node:module";
import { redisBackend } from "../../dist/esm/redis.js";

const require = createRequire(import.meta.url);
const host = "127.0.0.1";

/** With `ports` the client is one for a Cluster. */
export default function configure(options, { name, port, ports }) {
  const library = require(name);
  const urlOf = (port) => ({ url: `redis://${host}:${port}` });
  let client;
  if (name.includes("ioredis")) {
    const nodes = ports?.map((port) => ({ host, port }));
    client = nodes ? new library.Cluster(nodes, { lazyConnect: true }) : new library({ host, port, lazyConnect: true });
  } else {
    client = ports ? library.createCluster({ rootNodes: ports.map(urlOf) }) : library.createClient(urlOf(port));
  }
  return { ...options, backend: redisBackend(client) };
}
