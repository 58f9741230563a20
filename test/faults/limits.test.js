import { describe, expect, test } from "vitest";
import { createHive, createStore, openPeer, openStore, storageError } from "../support/index.js";
import { faultyDisk } from "./faulty-disk.js";
import { errorsOf, MiB } from "./helpers.js";

const nested = (levels, leaf = 1) => (levels === 0 ? leaf : [nested(levels - 1, leaf)]);

/** Every call that takes a value. */
const writes = {
  set: async (store, value) => store.set("key", value),
  setIfAbsent: (store, value) => store.setIfAbsent("other", value),
  update: (store, value) => store.update("key", () => value),
  getOrSet: (store, value) => store.getOrSet("other", () => value),
  publish: async (store, value) => store.publish("news", value),
};

describe.each([
  ["maxValueBytes", { maxValueBytes: 1000 }, () => "x".repeat(998), "ERR_TOO_LARGE", /1000 bytes.*maxValueBytes/],
  ["maxValueBytes, in UTF-8", { maxValueBytes: 1000 }, () => "é".repeat(600), "ERR_TOO_LARGE", /1000 bytes/],
  ["the default maxValueBytes", {}, () => Buffer.alloc(64 * MiB), "ERR_TOO_LARGE", /67108864 bytes/],
  ["the nesting limit", {}, () => nested(257), "ERR_INVALID_VALUE", /256 levels/],
])("past %s, a call is refused and no member sees a change", (_, options, makeValue, code, message) => {
  test.each(Object.keys(writes))("%s", async (method) => {
    const store = await openStore(options);
    const peer = await openPeer(store);
    await store.setIfAbsent("key", "old");
    await peer.sync();
    const seen = [];
    peer.watch([], (change) => seen.push(change));
    peer.subscribe("news", (news) => seen.push(news));

    await expect(writes[method](store, makeValue())).rejects.toThrow(storageError(code, message));
    await store.sync();
    await peer.sync();
    expect([store.entries(), peer.entries(), seen]).toEqual([[["key", "old"]], [["key", "old"]], []]);
  });
});

test("what is exactly at a limit is kept, through a restart", async () => {
  const store = await openStore({ name: "n".repeat(230), maxValueBytes: 1000, metadata: { text: "x".repeat(65_000) } });
  const longPath = Array(256).fill("a");
  store.set("largest", "x".repeat(997));
  store.set("deepest", nested(256));
  store.set(longPath, 1, 3_600_000);
  await store.close();
  const again = await openPeer(store);
  expect([again.get("largest").length, again.get("deepest"), again.get(longPath)]).toEqual([997, nested(256), 1]);
});

test.each([
  ["a name of 231 bytes", { name: "n".repeat(231) }, /230 bytes/],
  ["metadata over 64 KiB", { metadata: { text: "x".repeat(65_536) } }, /64 KiB/],
  ["maxValueBytes over 1 GiB", { maxValueBytes: 1024 * MiB + 1 }, /1 GiB/],
])("%s is refused by the constructor", (_, options, message) => {
  expect(() => createStore(options)).toThrow(storageError("ERR_INVALID_ARGUMENT", message));
});

describe("a refusal is quick, because the value is not read to its end", () => {
  test("one that unfolds to 2^60 leaves", () => {
    let reads = 0;
    let value = {
      get leaf() {
        return ++reads;
      },
    };
    for (let level = 0; level < 60; level++) value = [value, value];
    expect(() => createStore({ maxValueBytes: 10_000 }).set("key", value)).toThrow(storageError("ERR_TOO_LARGE"));
    expect(reads).toBeLessThan(10_000);
  });

  test("one whose size is all in its keys", () => {
    let reads = 0;
    const row = Object.defineProperty({}, "k".repeat(10_000), { enumerable: true, get: () => ++reads });
    const store = createStore({ maxValueBytes: 100_000 });
    expect(() => store.set("key", Array(1000).fill(row))).toThrow(storageError("ERR_TOO_LARGE"));
    expect(reads).toBeLessThan(20);
  });

  test("one that nests without end", () => {
    let reads = 0;
    const endless = () => ({
      get next() {
        return (reads++, endless());
      },
    });
    expect(() => createStore().set("key", endless())).toThrow(storageError("ERR_INVALID_VALUE", /256/));
    expect(reads).toBeLessThanOrEqual(257);
  });

  test("a path of 100,000 segments", () => {
    expect(() => createStore().set("a.".repeat(100_000), 1)).toThrow(storageError("ERR_INVALID_PATH", /256/));
  });
});

test("an index in the billions takes no room", async () => {
  const store = await openStore();
  store.set("list", [1]);
  store.set("list[4000000000]", 2);
  await store.sync();
  expect((await openPeer(store)).get("list")).toEqual({ 0: 1, 4000000000: 2 });
  expect(store.stats().bytes).toBeLessThan(100);
});

test("maxSize and maxBytes hold in the writer at once, and in its peers", async () => {
  const store = await openStore({ maxSize: 10, maxBytes: 5000 });
  const peer = await openPeer(store);
  for (let n = 0; n < 200; n++) {
    store.set(`key${n}`, "x".repeat(n * 10));
    expect(store.size()).toBeLessThanOrEqual(10);
    expect(store.stats().bytes).toBeLessThanOrEqual(5000);
  }
  expect(() => store.set("key", "x".repeat(5000))).toThrow(storageError("ERR_TOO_LARGE", /maxBytes/));
  await store.sync();
  await peer.sync();
  expect(peer.keys()).toEqual(["key198", "key199"]);
});

test("while nothing commits, maxPendingBytes refuses every kind of write, timeout ends waits, and reads go on", async () => {
  const disk = faultyDisk();
  const manager = await openStore({ backend: disk.backend });
  const store = await openPeer(manager, { backend: disk.backend, maxPendingBytes: 1000, timeout: 1000 });
  [manager, store].forEach(errorsOf);
  disk.fail("ENOSPC", { write: /./ });
  store.set("key", "x".repeat(1000));

  const calls = {
    ...writes,
    delete: async () => store.delete("key"),
    expire: async () => store.expire("key", 1),
    clear: async () => store.clear(),
    increment: () => store.increment("count"),
    lock: () => store.lock("lock", () => {}),
  };
  for (const [name, call] of Object.entries(calls)) {
    await expect(call(store, 1), name).rejects.toThrow(storageError("ERR_BACKPRESSURE", /maxPendingBytes/));
  }
  await expect(store.sync()).rejects.toThrow(storageError("ERR_TIMEOUT", /1000 ms.*may still be committed.*ENOSPC/));
  expect(store.get("key")).toHaveLength(1000);

  disk.mend();
  await new Promise((resolve) => store.watch("key", resolve));
  expect(await store.increment("count")).toBe(1);
  expect(manager.keys()).toEqual(["key", "count"]);
});

test("a 60 MiB Buffer replicates, is saved and reaches a joiner, without a false takeover", async () => {
  const hive = await createHive();
  const [, writer] = await hive.start(3);
  await hive.all((store, _, { state }) => {
    state.events = [];
    for (const name of ["error", "disconnect", "leave", "promote", "demote"])
      store.on(name, () => state.events.push(name));
  });
  const digest = await writer.run(async (store, bytes, { require }) => {
    const crypto = require("node:crypto");
    const value = store.set("large", crypto.randomBytes(bytes));
    await store.flush();
    return crypto.createHash("sha1").update(value).digest("hex");
  }, 60 * MiB);
  const view = (store, _, { require, state }) => ({
    digest: require("node:crypto").createHash("sha1").update(store.get("large")).digest("hex"),
    term: store.stats().term,
    events: state.events ?? [],
  });

  await hive.join();
  await hive.sync();
  expect(await hive.all(view)).toEqual(Array(4).fill({ digest, term: 1, events: [] }));
  await hive.killAll();
  expect(await (await hive.join()).run(view)).toMatchObject({ digest });
}, 120_000);
