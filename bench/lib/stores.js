import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { turn } from "./measure.js";

const packageFolder = process.env.BENCH_HIVEMAP || fileURLToPath(new URL("../..", import.meta.url));

/** Imports a module of the build that is measured. */
export const importHivemap = (file) => import(pathToFileURL(join(packageFolder, "dist/esm", file)));

const { Storage } = await importHivemap("index.js");

export const keyOf = (i) => `user:${i}`;

/** About 130 bytes of JSON. */
export const recordOf = (i) => ({
  id: i,
  name: `user ${i}`,
  email: `u${i}@mail.test`,
  active: i % 2 === 0,
  score: (i % 1000) / 8,
  tags: ["red", "new"],
  geo: { x: i % 90, y: 7 },
});

export async function connectRedis(path) {
  const { Redis } = await import("ioredis");
  const client = new Redis({ path, enableAutoPipelining: true });
  await client.ping();
  return client;
}

/** With shared structures, its fastest form for records of one shape. */
export async function openLmdb(path) {
  return (await import("lmdb")).open({ path, sharedStructuresKey: Symbol.for("structures") });
}

export async function postgresPool(settings) {
  return new (await import("pg")).default.Pool(settings);
}

/** What this process has opened. */
export const own = { store: undefined, redis: undefined };

/** Counts on whichever of the two this process has opened. */
export const increment = () => (own.store ? own.store.increment("hits") : own.redis.incr("hits"));

/** Calls `write(i)` `count` times, letting the event loop turn as a server would. */
export async function inSlices(count, write) {
  for (let i = 0; i < count; i++) {
    write(i);
    if (i % 1000 === 999) await turn();
  }
}

/** The jobs that most workloads need. With `redis`, a socket's path, or `postgres`, a pool's settings, the store is on that backend. */
export const storeJobs = {
  async open({ redis, postgres, name = "bench", ...options }) {
    if (redis) {
      const { redisBackend } = await importHivemap("redis.js");
      options.backend = redisBackend(await connectRedis(redis));
    }
    if (postgres) options.backend = (await importHivemap("postgres.js")).postgresBackend(await postgresPool(postgres));
    own.store = new Storage(name, options);
    own.store.on("error", (error) => console.error(error));
    await own.store.sync();
  },
  async connect(path) {
    own.redis = await connectRedis(path);
  },
  async fill(count) {
    for (let done = 0; done < count; done += 50_000) {
      await inSlices(Math.min(50_000, count - done), (i) => own.store.set(keyOf(done + i), recordOf(done + i)));
      await own.store.sync();
    }
  },
  sync: () => own.store.sync(),
  flush: () => own.store.flush(),
  close: () => own.store.close(),
};
