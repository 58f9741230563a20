// One limit for all the workers: of 80 requests, exactly 50 get in.
import cluster from "node:cluster";
import { once } from "node:events";
import express from "express";
import { rateLimit } from "express-rate-limit";
import { Storage } from "hivemap";
import { RateLimitStore } from "hivemap/express-rate-limit";

if (cluster.isWorker) {
  const storage = new Storage("limits-example", { persist: false });
  const app = express();
  app.use(rateLimit({ windowMs: 10 * 60_000, limit: 50, store: new RateLimitStore(storage) }));
  app.get("/", (req, res) => res.send("hello"));
  app.listen(0, "127.0.0.1");
} else {
  const [[{ port }]] = await Promise.all([1, 2].map(() => once(cluster.fork(), "listening")));
  const responses = await Promise.all(Array.from({ length: 80 }, () => fetch(`http://127.0.0.1:${port}/`)));
  const admitted = responses.filter((response) => response.ok).length;
  console.log(`${admitted} admitted, ${responses.length - admitted} refused`);
  cluster.disconnect();
}
