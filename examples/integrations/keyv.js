// cache-manager on Keyv on a store: what the primary has loaded, its workers need not.
import cluster from "node:cluster";
import { createCache } from "cache-manager";
import { Storage } from "hivemap";
import { KeyvStore } from "hivemap/keyv";
import Keyv from "keyv";

const storage = new Storage("keyv-example", { persist: false, maxSize: 10_000 });
const keyv = new Keyv({ store: new KeyvStore(storage), namespace: "users" });
const cache = createCache({ stores: [keyv], ttl: 60_000 });

const who = cluster.isPrimary ? "the primary" : "a worker";
const user = await cache.wrap("ann@mail.test", () => {
  console.log(`${who} queries the database`);
  return { name: "Ann" };
});
console.log(`${who} has ${user.name}`);

if (cluster.isPrimary) [1, 2].forEach(() => cluster.fork());
else cluster.worker.disconnect();
