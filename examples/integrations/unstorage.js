// The primary watches what a worker stores. Nitro and Nuxt take the same options from their configuration.
import cluster from "node:cluster";
import hivemapDriver from "hivemap/unstorage";
import { createStorage } from "unstorage";

const items = createStorage({ driver: hivemapDriver({ name: "unstorage-example", options: { persist: false } }) });

if (cluster.isPrimary) {
  await items.watch(async (event, key) => {
    console.log(event, key, await items.getItem(key));
    cluster.disconnect();
  });
  cluster.fork();
} else {
  await items.setItem("users:ann", { name: "Ann" }, { ttl: 600 });
}
