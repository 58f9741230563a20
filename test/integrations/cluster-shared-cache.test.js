import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import DefaultExport, { ClusterSharedCache } from "hivemap/cluster-shared-cache";
import { expect, onTestFinished, test } from "vitest";
import { createHive, fakeClock, storageError, tempFolder } from "../support/index.js";
import { runCluster } from "./run-cluster.js";
import { awkwardKeys } from "./suite/servers.js";

function createCache(options) {
  const cache = new ClusterSharedCache(options);
  onTestFinished(() => cache.destroy());
  return cache;
}

test("require gives the class, as the package it replaces does, and so does every import", async () => {
  const Required = createRequire(import.meta.url)("hivemap/cluster-shared-cache");
  expect([Required.ClusterSharedCache, Required.default, DefaultExport]).toEqual([
    Required,
    Required,
    ClusterSharedCache,
  ]);
  const required = new Required();
  onTestFinished(() => required.destroy());
  await required.set("key", 1);
  expect(await createCache().get("key")).toBe(1);
});

test("it has the methods of the package it replaces, with literal keys", async () => {
  const cache = createCache();
  for (const key of awkwardKeys) expect(await cache.set(key, { key })).toBeUndefined();
  for (const key of awkwardKeys) expect(await cache.get(key)).toEqual({ key });
  expect(cache.keys().sort()).toEqual(awkwardKeys.toSorted());
  expect(cache.entries()).toEqual(cache.keys().map((key) => [key, { key }]));
  expect(cache.values()).toEqual(cache.keys().map((key) => ({ key })));

  await cache.delete("10.0.0");
  expect([cache.has("10.0.0"), cache.has("10.0.0.1"), cache.size()]).toEqual([false, true, awkwardKeys.length - 1]);
  await cache.clear();
  expect([cache.size(), await cache.get("a")]).toEqual([0, undefined]);
  for (const value of [null, 0, "", false])
    expect(await cache.set("key", value).then(() => cache.get("key"))).toBe(value);
});

test("by default it holds 1000 entries for five minutes", async () => {
  const advance = fakeClock();
  const cache = createCache();
  await Promise.all(Array.from({ length: 1001 }, (_, n) => cache.set(`key ${n}`, n)));
  expect([cache.size(), cache.has("key 0")]).toEqual([1000, false]);
  advance(299_000);
  expect(cache.size()).toBe(1000);
  advance(2000);
  expect(cache.size()).toBe(0);
});

test("the options and a TTL of its own apply, and the least recently used entry goes", async () => {
  const advance = fakeClock();
  const cache = createCache({ maxSize: 3, ttl: 1000, checkPeriod: 500 });
  await Promise.all([cache.set("used", 1), cache.set("unused", 2), cache.set("long", 3, 5000)]);
  await cache.get("used");
  await cache.set("lasting", 4, 0);
  expect(cache.keys().sort()).toEqual(["lasting", "long", "used"]);
  advance(1500);
  expect(cache.keys().sort()).toEqual(["lasting", "long"]);
  advance(5000);
  expect(cache.keys()).toEqual(["lasting"]);
});

test("a cache made right after the last was destroyed starts empty, and names keep caches apart", async () => {
  const first = createCache();
  await first.set("key", 1);
  expect(await createCache({ name: "other" }).get("key")).toBeUndefined();
  void first.destroy();
  expect([first.size(), first.has("key")]).toEqual([0, false]);
  expect(await createCache().get("key")).toBeUndefined();
  await expect(first.get("key")).rejects.toThrow(storageError("ERR_CLOSED"));
});

test.for([{ maxSize: 0 }, { maxSize: 1.5 }, { ttl: "1h" }, { checkPeriod: -1 }])("%o is refused", (options) => {
  const message = new RegExp(Object.keys(options)[0]);
  expect(() => new ClusterSharedCache(options)).toThrow(storageError("ERR_INVALID_ARGUMENT", message));
});

test("the primary and its workers share it, destroy leaves it to the others, and nothing is kept", async () => {
  const [cwd, temporary] = [tempFolder(), tempFolder()];
  const seen = await runCluster({
    cwd,
    env: { TMPDIR: temporary },
    async primary({ cluster, require, once }) {
      const cache = new (require("hivemap/cluster-shared-cache"))();
      await cache.set("from", "primary");
      cluster.setupPrimary({ cwd: ".." });
      const workers = [cluster.fork(), cluster.fork()];
      await Promise.all(workers.map((worker) => once(worker, "message")));
      async function ask(worker, ...call) {
        worker.send(call);
        return (await once(worker, "message"))[0].result;
      }

      const seen = [await ask(workers[0], "get", "from")];
      await ask(workers[0], "set", "from", "worker");
      seen.push(await ask(workers[1], "get", "from"), await cache.get("from"));
      await cache.destroy();
      await ask(workers[0], "destroy");
      seen.push(await ask(workers[1], "get", "from"), await ask(workers[1], "entries"));
      cluster.disconnect();
      return seen;
    },
    worker({ require }) {
      const cache = new (require("hivemap/cluster-shared-cache"))();
      process.on("message", async ([method, ...args]) => process.send({ result: await cache[method](...args) }));
      process.send("ready");
    },
  });
  expect(seen).toEqual(["primary", "worker", "worker", "worker", [["from", "worker"]]]);
  expect(fs.readdirSync(cwd)).toEqual([]);
  expect(fs.readdirSync(path.join(temporary, `hivemap-${process.geteuid()}`))).toEqual([]);
});

test("two applications in one folder have a cache each", async () => {
  const hive = await createHive();
  const applications = [await hive.join(), await hive.join()];
  for (const application of applications) {
    const found = await application.run(async (store, _, { require, state }) => {
      state.cache = new (require("hivemap/cluster-shared-cache"))();
      await state.cache.set(String(process.pid), 1);
      return state.cache.keys();
    });
    expect(found).toEqual([String(application.pid)]);
  }
  await hive.all((store, _, { state }) => state.cache.destroy());
});
