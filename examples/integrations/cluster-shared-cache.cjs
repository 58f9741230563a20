// A program written for the package cluster-shared-cache. Only the name in `require` has changed.
const cluster = require("node:cluster");
const { once } = require("node:events");
const ClusterSharedCache = require("hivemap/cluster-shared-cache");

const cache = new ClusterSharedCache({ maxSize: 1000, ttl: 300_000 });

async function primary() {
  await cache.set("greeting", "hello");
  await Promise.all([1, 2].map(() => once(cluster.fork(), "exit")));
  console.log(await cache.get("worker.1"), "/", await cache.get("worker.2"), "/", cache.size(), "entries");
  cache.destroy();
}

async function worker() {
  const { id } = cluster.worker;
  await cache.set(`worker.${id}`, `${await cache.get("greeting")} from ${id}`);
  cache.destroy();
  cluster.worker.disconnect();
}

void (cluster.isPrimary ? primary() : worker());
