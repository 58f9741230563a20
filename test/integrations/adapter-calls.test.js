// What all adapters promise of their calls.
import fc from "fast-check";
import ClusterSharedCache from "hivemap/cluster-shared-cache";
import { RateLimitStore } from "hivemap/express-rate-limit";
import { SessionStore } from "hivemap/express-session";
import * as fastify from "hivemap/fastify";
import { KeyvStore } from "hivemap/keyv";
import { createCacheHandler } from "hivemap/next";
import { RateLimiterHivemap } from "hivemap/rate-limiter-flexible";
import hivemapDriver from "hivemap/unstorage";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { openStore, runNode, tempFolder } from "../support/index.js";

const by = (target, ...names) => names.map((name) => (key, n) => target[name](key, n));

function sessionCalls(store) {
  const call = (name, ...args) => promisify(store[name]).apply(store, args);
  const calls = [(key) => call("get", key).then((found) => found && { ...found }), (key) => call("destroy", key)];
  calls.push((key, n) => call("set", key, { cookie: {}, n }));
  if (store.touch) calls.push((key, n) => call("touch", key, { cookie: { path: `/${n}` } }));
  return store.all ? [...calls, () => call("all"), () => call("clear")] : calls;
}

/** Each makes an adapter with keys of its own, and gives its calls as functions of a key and a number. */
const adapters = {
  Keyv(storage, prefix) {
    const keyv = new KeyvStore(storage, { prefix });
    const many = [(key) => keyv.getMany([key, "a"]), (key) => keyv.deleteMany([key, "b"])];
    return [...by(keyv, "get", "has", "set", "delete", "clear"), ...many];
  },
  "express-session": (storage, prefix) => sessionCalls(new SessionStore(storage, { prefix })),
  "Fastify's sessions": (storage, prefix) => sessionCalls(new fastify.SessionStore(storage, { prefix })),
  "express-rate-limit"(storage, prefix) {
    const store = new RateLimitStore(storage, { prefix });
    const calls = by(store, "get", "increment", "increment", "decrement", "decrement", "resetKey", "resetAll");
    return calls.map((call) => async (key) => (await call(key))?.totalHits);
  },
  "rate-limiter-flexible"(storeClient, prefix) {
    const limiter = new RateLimiterHivemap({ storeClient, prefix, points: 1000, duration: 3600 });
    const calls = by(limiter, "get", "consume", "reward", "set", "delete");
    return calls.map((call) => (key, n) => call(key, n).then((result) => result?.consumedPoints ?? result));
  },
  unstorage(storage, prefix) {
    const driver = hivemapDriver({ storage, prefix });
    const all = [() => driver.getKeys().then((keys) => keys.sort()), () => driver.clear()];
    return [...by(driver, "getItem", "hasItem", "setItem", "removeItem"), ...all];
  },
  "Next.js"(storage, prefix) {
    const handler = new (createCacheHandler(storage, { prefix }))();
    return [async (key) => (await handler.get(key))?.value, (key, n) => handler.set(key, { n })];
  },
  ClusterSharedCache(_, name) {
    const cache = new ClusterSharedCache({ name });
    onTestFinished(() => cache.destroy());
    return by(cache, "get", "set", "delete", "clear");
  },
};

test.for(Object.keys(adapters))("%s: calls made together give what they give one after another", async (name) => {
  const storage = await openStore({ maxBytes: 1_000_000 });
  const [together, apart] = ["together:", "apart:"].map((prefix) => adapters[name](storage, prefix));
  const step = fc.tuple(fc.nat(together.length - 1), fc.constantFrom("a", "b"), fc.integer({ min: 1, max: 9 }));
  for (const steps of fc.sample(fc.array(step, { minLength: 12, maxLength: 12 }), { seed: 1, numRuns: 15 })) {
    const expected = [];
    for (const [index, ...args] of steps) expected.push(await apart[index](...args));
    const results = await Promise.all(steps.map(([index, ...args]) => together[index](...args)));
    expect({ steps, results }).toEqual({ steps, results: expected });
  }
});

test("a callback that throws is an uncaught exception, and is called once", async () => {
  const source = `
    const storage = new (require("hivemap").Storage)("test", { path: process.argv[1] });
    process.on("uncaughtException", (error, origin) => console.log(origin, error.message));
    const fail = (name) => () => { throw new Error(name); };
    const fastify = require("hivemap/fastify");
    const sessions = new (require("hivemap/express-session").SessionStore)(storage);
    sessions.get("id", fail("express"));
    sessions.set("id", { cookie: {}, symbol: new Proxy({}, { ownKeys: fail() }) }, fail("express, on a fault"));
    new fastify.SessionStore(storage).destroy("id", fail("fastify"));
    new (fastify.rateLimitStore(storage))({ timeWindow: 1000, max: 1 }).incr("ip", fail("limit"));
    const driver = require("hivemap/unstorage").default({ storage });
    driver.watch(fail("watch")).then(() => driver.setItem("key", "1"));`;
  const { stdout, stderr } = await runNode(["-e", source, tempFolder()]);
  const names = ["express", "express, on a fault", "fastify", "limit", "watch"];
  expect([stdout.trim().split("\n").sort(), stderr]).toEqual([names.map((name) => `uncaughtException ${name}`), ""]);
});
