import { expect, test } from "vitest";
import { storageError, until } from "../support/index.js";
import * as support from "./support/index.js";

const { agreed, CLIENTS, createHandle, describeRedis, HOST, isolate, keyOf, losses, openHandle } = support;
const { startProxy, startServer, untilTrimmed } = support;

const DATA = { saved: 1, logged: { name: "Ann" }, count: 3 };

/** Leaves some of `DATA` in the snapshot, and the rest in the log. */
async function fill(store) {
  store.set("saved", 1, 600_000);
  await store.flush();
  store.set("logged", { name: "Ann" });
  await store.increment("count", 3);
}

async function filledPair(server, client = "ioredis") {
  const stores = [];
  for (let n = 0; n < 2; n++) stores.push(await openHandle("s", { client, port: server.port }));
  await fill(stores[0]);
  await agreed(...stores);
  return stores;
}

/** A store whose only member is gone without having closed. */
async function abandoned() {
  const server = await startServer();
  const proxy = await startProxy(server);
  const store = await openHandle("s", { port: proxy.port });
  await fill(store);
  await isolate(store, proxy);
  return { server, store, proxy, reconnect: () => proxy.switchTo(server) };
}

/** A master, and a replica that can be made to lag and then take over. */
async function replicated() {
  const master = await startServer();
  const replica = await startServer();
  await replica.call("REPLICAOF", HOST, master.port);
  async function promoteAsItIs() {
    const head = await master.call("HGET", keyOf("s", "meta"), "head");
    await until(async () => parseInt(await replica.call("HGET", keyOf("s", "meta"), "head")) >= parseInt(head));
    await replica.call("REPLICAOF", "NO", "ONE");
  }
  return { master, replica, promoteAsItIs };
}

describeRedis("losses", () => {
  const disasters = {
    "a flush": (server) => server.call("FLUSHALL"),
    "a restart with nothing saved": (server) => server.kill().then(() => server.start()),
    "the eviction of meta": (server) => server.call("DEL", keyOf("s", "meta")),
    "the eviction of the log": (server) => server.call("DEL", keyOf("s", "log")),
    "the eviction of the snapshot": (server) => server.call("DEL", keyOf("s", "snapshot")),
    "a trim by someone else": (server) => server.call("XTRIM", keyOf("s", "log"), "MAXLEN", 1),
  };

  test.each(Object.keys(disasters).map((name, n) => [name, CLIENTS[n % 2]]))(
    "after %s, every member reports it, and nothing is lost (%s)",
    async (name, client) => {
      const server = await startServer();
      const stores = await filledPair(server, client);
      await disasters[name](server);
      stores[1].set("logged.age", 30);
      expect(await stores[1].increment("count")).toBe(4);

      const joiner = await openHandle("s", { port: server.port });
      expect(await agreed(...stores, joiner)).toEqual({ ...DATA, logged: { name: "Ann", age: 30 }, count: 4 });
      expect(joiner.ttl("saved")).toBeLessThan(600_000);
      expect(joiner.members()).toHaveLength(3);
      for (const store of stores) expect(losses(store)).toEqual([expect.stringMatching(/saved it again/)]);
      expect(joiner.errors).toEqual([]);
    },
  );

  test("members that are idle notice a flush too, and a lock stays with its holder", async () => {
    const server = await startServer();
    const [holder, other] = await filledPair(server);
    await holder.lock("job", async () => {
      await server.call("FLUSHALL");
      await until(() => losses(other).length > 0);
      await expect(other.lock("job", () => {}, { timeout: 0 })).rejects.toThrow(storageError("ERR_TIMEOUT", /"job"/));
    });
    expect(await agreed(holder, other, await openHandle("s", { port: server.port }))).toEqual(DATA);
  });

  test("keys that Redis itself evicts are put back", async () => {
    const server = await startServer({ "maxmemory-policy": "allkeys-random" });
    const stores = await filledPair(server);
    await server.call("CONFIG", "SET", "maxmemory", 1);
    await until(async () => (await server.call("DBSIZE")) === 0);
    await server.call("CONFIG", "SET", "maxmemory", 0);
    expect(await agreed(...stores)).toEqual(DATA);
    for (const store of stores) expect(losses(store)).toHaveLength(1);
  });

  test("evicted heartbeats cost nobody its place or its lease", async () => {
    const server = await startServer();
    const stores = await filledPair(server);
    const { term } = stores[0].stats();
    await server.call("DEL", keyOf("s", "members"));
    await stores[1].sync();
    expect(await agreed(...stores)).toEqual(DATA);
    expect([stores[0].isManager, stores[1].stats().term, stores[1].members().length]).toEqual([true, term, 2]);
  });

  test("the member that has seen the most rebuilds, though another comes first", async () => {
    const { server, store: behind, proxy: first, reconnect } = await abandoned();
    const proxy = await startProxy(server);
    const ahead = await openHandle("s", { port: proxy.port });
    await ahead.increment("count");
    await isolate(ahead, proxy);
    await server.call("FLUSHALL");

    reconnect();
    await until(() => server.call("EXISTS", keyOf("s", "draft"), keyOf("s", "meta")));
    // The first is held at its draft, which would now stand in the way for ever.
    first.passesRequests = false;
    expect(await server.call("PERSIST", keyOf("s", "draft"))).toBe(1);
    proxy.switchTo(server);
    await until(() => ahead.connected);
    first.cut();
    expect(await agreed(behind, ahead)).toEqual({ ...DATA, count: 4 });
  });

  test("if a newcomer starts afresh first, the old members put back what it has not written", async () => {
    const { server, store, reconnect } = await abandoned();
    await server.call("FLUSHALL");
    const newcomer = await openHandle("s", { port: server.port });
    await newcomer.setIfAbsent("count", 100);
    reconnect();
    expect(await agreed(store, newcomer)).toEqual({ ...DATA, count: 100 });
    expect(losses(store)).toEqual([expect.stringMatching(/put back the entries/)]);
  });

  test.each([
    ["meta", DATA, /goes on from what was left/],
    ["log", { saved: 1 }, /goes on from what was left/],
    ["snapshot", {}, /starts again empty/],
  ])("with %s evicted and no member running, a newcomer reports it and keeps what it can", async (key, data, how) => {
    const { server, store, reconnect } = await abandoned();
    await server.call("DEL", keyOf("s", key));
    const newcomer = await openHandle("s", { port: server.port });
    expect(await agreed(newcomer)).toEqual(data);
    expect(losses(newcomer)).toEqual([expect.stringMatching(how)]);
    reconnect();
    await agreed(store, newcomer);
    expect(losses(store)).toHaveLength(1);
  });

  test("a snapshot that fails its checksum is refused and kept, until a member saves it again", async () => {
    const { server, store, reconnect } = await abandoned();
    const chunk = await server.callBuffer("LINDEX", keyOf("s", "snapshot"), 2);
    chunk[chunk.length - 1] ^= 1;
    await server.call("LSET", keyOf("s", "snapshot"), 2, chunk);

    const newcomer = await createHandle("s", { port: server.port });
    await expect(newcomer.sync()).rejects.toThrow(storageError("ERR_CORRUPT", /fails its checksum/));
    expect(await server.callBuffer("LINDEX", keyOf("s", "snapshot"), 2)).toEqual(chunk);
    reconnect();
    await until(() => newcomer.connected);
    expect(await agreed(store, newcomer)).toEqual(DATA);
  });

  test("after a restart from an older dump, the latest writes are undone everywhere, and reported", async () => {
    const server = await startServer();
    const stores = await filledPair(server);
    await server.call("SAVE");
    await stores[0].increment("count");
    await agreed(...stores);
    await server.kill();
    stores[0].set("pending", true);
    await server.start();
    expect(await agreed(...stores)).toEqual({ ...DATA, pending: true });
    for (const store of stores) expect(losses(store)).toEqual([expect.stringMatching(/latest writes are undone/)]);
  });

  test("a failover to a replica that is up to date is no loss", async () => {
    const { master, replica, promoteAsItIs } = await replicated();
    const proxy = await startProxy(master);
    const store = await openHandle("s", { port: proxy.port });
    await fill(store);
    await promoteAsItIs();
    proxy.switchTo(replica);
    expect(await store.increment("count")).toBe(4);
    expect(losses(store)).toEqual([]);
  });

  test.each([
    ["is still behind", 0, false],
    ["has since grown past the members", 30, false],
    ["has since grown past the members, and been trimmed", 30, true],
  ])("a failover to a lagging replica that %s is reported by writer and reader", async (_, growth, trim) => {
    const { master, replica, promoteAsItIs } = await replicated();
    const proxy = await startProxy(master);
    const [writer, reader] = await filledPair(proxy);
    await promoteAsItIs();
    for (let n = 0; n < 5; n++) await writer.increment("lost");
    await agreed(writer, reader);
    await isolate(reader, proxy);
    await master.kill();

    const early = growth && (await openHandle("s", { port: replica.port, backendOptions: { retainBytes: 0 } }));
    for (let n = 0; n < growth; n++) await early.increment("grown");
    if (trim) await early.flush().then(() => untilTrimmed(replica, "s"));
    const changes = [];
    reader.watch([], ({ type }) => changes.push(type));
    proxy.switchTo(replica);

    expect(await writer.increment("count")).toBe(4);
    expect(await agreed(writer, reader)).toEqual({ ...DATA, count: 4, ...(growth && { grown: growth }) });
    for (const store of [writer, reader]) expect(losses(store)).toEqual([expect.stringMatching(/writes are undone/)]);
    expect(changes).toContain("resync");
  });

  test("another record at the very position that a member has reached is a loss", async () => {
    const { master, replica, promoteAsItIs } = await replicated();
    const [writerProxy, readerProxy] = [await startProxy(master), await startProxy(master)];
    const writer = await openHandle("s", { port: writerProxy.port });
    const reader = await openHandle("s", { port: readerProxy.port });
    await agreed(writer, reader);
    await promoteAsItIs();
    await isolate(writer, writerProxy);
    await reader.increment("lost");
    await isolate(reader, readerProxy);

    writerProxy.switchTo(replica);
    await until(() => writer.isManager);
    while (writer.stats().logPosition < reader.stats().logPosition) await writer.increment("kept");
    readerProxy.switchTo(replica);
    expect(await agreed(writer, reader)).not.toHaveProperty("lost");
    expect([losses(writer).length, losses(reader).length]).toEqual([0, 1]);
  });
});
