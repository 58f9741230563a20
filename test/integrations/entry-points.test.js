import { RateLimitStore } from "hivemap/express-rate-limit";
import { SessionStore } from "hivemap/express-session";
import * as fastify from "hivemap/fastify";
import { KeyvStore } from "hivemap/keyv";
import { createCacheHandler, createUseCacheHandler } from "hivemap/next";
import { RateLimiterHivemap } from "hivemap/rate-limiter-flexible";
import { createAdapter } from "hivemap/socket.io";
import hivemapDriver from "hivemap/unstorage";
import { promisify } from "node:util";
import { createStorage } from "unstorage";
import { expect, test } from "vitest";
import { openStore, runNode, runProgram, storageError, tempFolder } from "../support/index.js";

const makers = {
  KeyvStore: (...args) => new KeyvStore(...args),
  SessionStore: (...args) => new SessionStore(...args),
  RateLimitStore: (...args) => new RateLimitStore(...args),
  createAdapter,
  createCacheHandler,
  createUseCacheHandler,
  rateLimitStore: fastify.rateLimitStore,
  RateLimiterHivemap: (storeClient, more) => new RateLimiterHivemap({ storeClient, points: 1, duration: 1, ...more }),
  driver: (storage, more) => hivemapDriver({ storage, ...more }),
};

test("the main entry point loads no framework", async () => {
  const source = `
    require("hivemap");
    const packages = Object.keys(require.cache).map((file) => /.*node_modules\\/([^/]+)/.exec(file)?.[1]);
    console.log(JSON.stringify([...new Set(packages)].filter(Boolean)));`;
  const loaded = JSON.parse((await runProgram(source, { filename: "main.cjs" })).stdout);
  expect(loaded).toContain("msgpackr");
  expect(loaded.filter((name) => /express|keyv|socket\.io|redis|fastify|limiter|unstorage/.test(name))).toEqual([]);
});

test.for(Object.keys(makers))("%s refuses what is not a Storage, and an empty prefix", async (name) => {
  expect(() => makers[name]({ prefix: "a" })).toThrow(
    storageError("ERR_INVALID_ARGUMENT", new RegExp(`${name} takes a Storage`)),
  );
  const store = await openStore();
  expect(() => makers[name](store, { prefix: "" })).toThrow(storageError("ERR_INVALID_ARGUMENT", /prefix/));
});

test.for([
  ["KeyvStore", "consistent", "yes"],
  ["SessionStore", "ttl", 0],
  ["SessionStore", "merge", "yes"],
  ["createCacheHandler", "buildId", 7],
  ["createUseCacheHandler", "ttl", "1d"],
  ["driver", "ttl", "1h"],
  ["driver", "name", "beside a storage"],
  ["createAdapter", "maxPackets", 0],
  ["createAdapter", "heartbeatInterval", "5s"],
  ["createAdapter", "heartbeatTimeout", -1],
])("%s refuses a wrong %s", async ([name, option, value]) => {
  const store = await openStore();
  expect(() => makers[name](store, { [option]: value })).toThrow(
    storageError("ERR_INVALID_ARGUMENT", new RegExp(option)),
  );
});

test("integrations that share a store clear only their own keys", async () => {
  const store = await openStore();
  const [keyv, sessions, limits] = [KeyvStore, SessionStore, RateLimitStore].map((Class) => new Class(store));
  await Promise.all([keyv.set("id", "1"), promisify(sessions.set).call(sessions, "id", {}), limits.increment("id")]);
  store.set("id", 1);
  const left = [];
  for (const clear of [() => keyv.clear(), promisify(sessions.clear).bind(sessions), () => limits.resetAll()]) {
    await clear();
    left.push(store.keys().sort());
  }
  expect(left).toEqual([["id", "rate-limit:id", "session:id"], ["id", "rate-limit:id"], ["id"]]);
});

test("the Socket.IO adapter keeps no process alive", async () => {
  const source = `
    const storage = new (require("hivemap").Storage)("test", { path: process.argv[1] });
    new (require("socket.io").Server)({ adapter: require("hivemap/socket.io").createAdapter(storage) }).emit("news");`;
  expect(await runNode(["-e", source, tempFolder()])).toEqual({ code: 0, signal: null, stdout: "", stderr: "" });
});

test("the unstorage driver opens a store by its name at the first call", async () => {
  const store = await openStore();
  const items = createStorage({ driver: hivemapDriver({ name: store.name, options: { path: store.path } }) });
  await store.sync();
  expect(store.members()).toHaveLength(1);
  await items.setItem("key", { n: 1 });
  await items.dispose();
  await store.sync();
  expect([store.get(["unstorage:key"]), store.members().length]).toEqual(['{"n":1}', 1]);
});
