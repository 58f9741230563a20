// The store's messages travel on the cluster's own IPC channel, and no socket is opened.
import cluster from "node:cluster";
import { once } from "node:events";
import { Storage } from "hivemap";
import { relay } from "hivemap/cluster";

if (cluster.isPrimary) relay();
const store = new Storage("channel-example", { transport: "cluster", persist: false });
await store.sync();

if (cluster.isPrimary) {
  await Promise.all([1, 2, 3].map(() => once(cluster.fork(), "exit")));
  await store.sync();
  console.log(`${store.get("visits")} visits`);
} else {
  for (let n = 0; n < 100; n++) await store.increment("visits");
  // First, because the channel is this handle's only way to the others.
  await store.close();
  cluster.worker.disconnect();
}
