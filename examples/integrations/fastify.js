// Sessions and rate limits that two workers share: a session counts the visits, and the fourth is refused.
import cluster from "node:cluster";
import { once } from "node:events";
import fastifyCookie from "@fastify/cookie";
import fastifyRateLimit from "@fastify/rate-limit";
import fastifySession from "@fastify/session";
import Fastify from "fastify";
import { Storage } from "hivemap";
import { rateLimitStore, SessionStore } from "hivemap/fastify";

if (cluster.isWorker) {
  const storage = new Storage("fastify-example", { persist: false });
  const app = Fastify();
  await app.register(fastifyRateLimit, { max: 1000, timeWindow: "10 minutes", store: rateLimitStore(storage) });
  await app.register(fastifyCookie);
  await app.register(fastifySession, {
    store: new SessionStore(storage, { merge: true }),
    secret: "replace this with 32 or more characters",
    // This example has no HTTPS.
    cookie: { secure: false, maxAge: 60 * 60_000 },
    saveUninitialized: false,
  });
  app.get("/", { config: { rateLimit: { max: 3 } } }, async ({ session }) => {
    session.visits = (session.visits ?? 0) + 1;
    return `worker ${cluster.worker.id}: visit ${session.visits}`;
  });
  // A port for each worker, so that the client below can choose.
  process.send(await app.listen({ host: "127.0.0.1", port: 0, exclusive: true }));
  process.on("disconnect", () => app.close());
} else {
  const urls = await Promise.all([1, 2].map(async () => (await once(cluster.fork(), "message"))[0]));
  let cookie = "";
  for (const url of [...urls, ...urls]) {
    const response = await fetch(url, { headers: { cookie } });
    cookie = response.headers.get("set-cookie")?.split(";")[0] ?? cookie;
    console.log(response.ok ? await response.text() : response.statusText);
  }
  cluster.disconnect();
}
