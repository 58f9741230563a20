import { KeyvStore } from "hivemap/keyv";
import Keyv from "keyv";
import { expect, test } from "vitest";
import { createHive, fakeClock, openPeer, openStore, socketEnvironment, storageError } from "../support/index.js";
import { keyvAcrossProcesses } from "./suite/keyv.js";

keyvAcrossProcesses(socketEnvironment, "keyv");

test("a TTL ends the entry in the store too", async () => {
  const advance = fakeClock();
  const store = await openStore();
  const keyv = new Keyv({ store: new KeyvStore(store), ttl: 1000 });
  await keyv.setMany([
    { key: "short", value: 1 },
    { key: "long", value: 2, ttl: 5000 },
  ]);
  advance(2000);
  expect([store.size(), await keyv.hasMany(["short", "long"])]).toEqual([1, [false, true]]);
});

test("a delete keeps its place before a later set, and knows of a write that has not yet arrived", async () => {
  const store = await openStore();
  const [near, far] = [new KeyvStore(store), new KeyvStore(await openPeer(store))];
  const [, existed] = await Promise.all([near.set("key", "old"), far.delete("key"), far.set("key", "new")]);
  expect([existed, await near.get("key")]).toEqual([true, "new"]);
  expect(await near.deleteMany(["key", "missing"])).toBe(false);
});

test("with consistent: false, only the first read waits for the log", async () => {
  const store = await openStore();
  await new KeyvStore(store).set("key", "old");
  const reader = new KeyvStore(await openPeer(store), { consistent: false });
  expect(await reader.get("key")).toBe("old");
  const writing = new KeyvStore(store).set("key", "new");
  expect(await reader.get("key")).toBe("old");
  await writing;
  await expect.poll(() => reader.get("key"), { timeout: 30_000 }).toBe("new");
});

test("a fault of the store reaches Keyv", async () => {
  const store = await openStore({ maxValueBytes: 100 });
  const keyv = new Keyv({ store: new KeyvStore(store), throwOnErrors: true }).on("error", () => {});
  await expect(keyv.set("key", "x".repeat(200))).rejects.toThrow(storageError("ERR_TOO_LARGE"));
});

test("cache-manager in one process serves what it loaded in another", async () => {
  const hive = await createHive();
  const [a, b] = await hive.start(2);
  await hive.all((store, _, { require, state }) => {
    const keyv = new (require("keyv").Keyv)({ store: new (require("hivemap/keyv").KeyvStore)(store) });
    state.cache = require("cache-manager").createCache({ stores: [keyv], ttl: 3_600_000 });
  });
  const wrap = (store, _, { state }) => state.cache.wrap("/users?id=1.5", () => process.pid);
  expect([await a.run(wrap), await b.run(wrap)]).toEqual([a.pid, a.pid]);
  await a.run((store, _, { state }) => state.cache.del("/users?id=1.5"));
  expect([await b.run(wrap), await a.run(wrap)]).toEqual([b.pid, b.pid]);
  await b.run((store, _, { state }) => state.cache.clear());
  expect(await a.run(wrap)).toBe(a.pid);
});
