// Five attempts to log in, however many workers take them.
import cluster from "node:cluster";
import { once } from "node:events";
import { Storage } from "hivemap";
import { RateLimiterHivemap } from "hivemap/rate-limiter-flexible";

const storage = new Storage("attempts-example", { persist: false });
const limiter = new RateLimiterHivemap({ storeClient: storage, keyPrefix: "login", points: 5, duration: 600 });
await storage.sync();

if (cluster.isWorker) {
  const attempts = await Promise.allSettled([1, 2, 3, 4].map(() => limiter.consume("ann@mail.test")));
  process.send(attempts.filter(({ status }) => status === "fulfilled").length);
} else {
  const [[first], [second]] = await Promise.all([1, 2].map(() => once(cluster.fork(), "message")));
  const { consumedPoints } = await limiter.get("ann@mail.test");
  console.log(`${first + second} of ${consumedPoints} attempts were admitted`);
  cluster.disconnect();
}
