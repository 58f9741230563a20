import { describe, expect, test } from "vitest";
import { sleep, storageError, until } from "../support/index.js";
import * as support from "./support/index.js";

const { agreed, CLIENTS, createHandle, describeRedis, keyOf, losses, openHandle, startProxy, startServer } = support;
const DURABLE = { appendonly: "yes", appendfsync: "always" };

describeRedis("outages", () => {
  describe.each(CLIENTS)("with %s", (client) => {
    test("a batch whose reply was lost is sent again, and applied once", async () => {
      const server = await startServer();
      const proxy = await startProxy(server);
      const observer = await openHandle("s", { port: server.port });
      const writer = await openHandle("s", { client, port: proxy.port });
      const heard = [];
      observer.subscribe("news", (message) => heard.push(message));

      proxy.passesReplies = false;
      const sum = writer.increment("count", 5);
      writer.publish("news", "once");
      await until(() => observer.get("count") === 5);
      proxy.cut();

      expect(await sum).toBe(5);
      expect(await agreed(writer, observer)).toEqual({ count: 5 });
      expect(heard).toEqual(["once"]);
    });

    test("counters stay exact while requests and replies are lost again and again", async () => {
      const proxy = await startProxy(await startServer());
      const stores = await Promise.all([0, 1].map(() => openHandle("s", { client, port: proxy.port })));
      const sums = [];
      for (let round = 0; round < 6; round++) {
        proxy[round % 2 ? "passesRequests" : "passesReplies"] = false;
        const calls = [];
        for (let n = 0; n < 5; n++, await sleep(1)) calls.push(...stores.map((store) => store.increment("count")));
        proxy.cut();
        sums.push(...(await Promise.all(calls)));
      }
      expect(sums.toSorted((a, b) => a - b)).toEqual(Array.from({ length: 60 }, (_, n) => n + 1));
      expect(await agreed(...stores)).toEqual({ count: 60 });
    });

    test("while Redis is down, reads go on, writes queue up to a limit and calls time out; then all resumes", async () => {
      const server = await startServer(DURABLE);
      const other = await openHandle("s", { client, port: server.port });
      const store = await createHandle("s", { client, port: server.port }, { timeout: 1500, maxPendingBytes: 10_000 });
      store.set("before", 1);
      await until(() => other.get("before") && store.stats().pendingWrites === 0);

      await server.kill();
      await until(() => !store.connected && !other.isManager);
      expect(store.get("before")).toBe(1);
      await expect(store.increment("count")).rejects.toThrow(
        storageError("ERR_TIMEOUT", /may still be committed later, once.*Redis cannot be used.*ECONNREFUSED/),
      );
      store.set("queued", "x".repeat(10_000));
      expect(() => store.set("refused", 1)).toThrow(storageError("ERR_BACKPRESSURE"));
      expect(store.get("queued")).toHaveLength(10_000);

      await server.start();
      await until(() => other.has("queued") && store.connected);
      expect(await agreed(store, other)).toEqual({ before: 1, count: 1, queued: "x".repeat(10_000) });
      expect([...losses(store), ...losses(other)]).toEqual([]);
      await until(() => store.isManager !== other.isManager);
    });

    test("a handle opened before Redis is up joins when it comes", async () => {
      const server = await startServer();
      await server.kill();
      const store = await createHandle("s", { client, port: server.port });
      store.set("early", 1);
      const sum = store.increment("count");
      await until(() => store.errors.length > 0);
      expect(store.errors[0]).toEqual(storageError("ERR_IO", /ECONNREFUSED/));
      await server.start();
      expect(await sum).toBe(1);
      expect(await agreed(store, await openHandle("s", { port: server.port }))).toEqual({ early: 1, count: 1 });
    });

    test("flushed scripts and killed connections go unreported", async () => {
      const server = await startServer();
      const store = await openHandle("s", { client, port: server.port });
      await server.call("CLIENT", "KILL", "TYPE", "normal");
      expect(await store.increment("count")).toBe(1);
      await server.call("SCRIPT", "FLUSH");
      expect(await store.increment("count")).toBe(2);
      expect(store.errors).toEqual([]);
    });
  });

  test("a frozen Redis times calls out and aborts locks, and after it nobody counts as silent", async () => {
    const server = await startServer();
    // Without probes, only heartbeats speak for a member.
    const settings = { port: server.port, backendOptions: { probe: false } };
    const stores = [await openHandle("s", settings), await openHandle("s", { ...settings, client: "redis" })];
    const late = await startProxy(server);
    stores.push(await openHandle("s", { ...settings, port: late.port }));
    const left = [];
    for (const store of stores) store.on("leave", (member) => left.push(member));
    let held;
    const locking = stores[1].lock("job", ({ signal }) => ((held = signal), until(() => signal.aborted)));
    await until(() => held);

    server.freeze();
    late.switchTo(undefined);
    const sums = stores.slice(0, 2).map((store) => store.increment("count").catch((error) => error));
    await locking;
    // The default timeout is longer than the silence after which a member is suspended.
    expect(await Promise.all(sums)).toEqual(Array(2).fill(storageError("ERR_TIMEOUT", /it does not answer/)));
    expect(stores.map((store) => store.isManager || store.connected)).toEqual([false, false, false]);

    server.thaw();
    await until(() => stores[0].isManager || stores[1].isManager);
    // Long enough for the new manager to have looked at the heartbeats.
    await sleep(1500);
    late.switchTo(server);
    expect(await agreed(...stores)).toEqual({ count: 2 });
    expect(left).toEqual([]);
  });

  test("a holder that is cut off gives up its lock and the lease before another gets them", async () => {
    const server = await startServer();
    const proxy = await startProxy(server);
    const holder = await openHandle("s", { port: proxy.port });
    const waiter = await openHandle("s", { port: server.port });
    let held;
    const holding = holder.lock("job", ({ signal }) => ((held = signal), until(() => signal.aborted)));
    await until(() => held);
    const promoted = new Promise((resolve) => waiter.once("promote", () => resolve(holder.isManager)));

    proxy.passesRequests = proxy.passesReplies = false;
    expect(await waiter.lock("job", () => held.aborted, { timeout: 30_000 })).toBe(true);
    expect(await promoted).toBe(false);
    expect(waiter.members()).toHaveLength(1);

    await holding;
    holder.set("back", true);
    proxy.cut();
    expect(await agreed(holder, waiter)).toEqual({ back: true });
    expect(waiter.members()).toHaveLength(2);
  });

  test("a Redis that is out of memory is named as the cause, and writes wait for room", async () => {
    const server = await startServer();
    const store = await openHandle("s", { port: server.port });
    await server.call("CONFIG", "SET", "maxmemory", 1);
    const sum = store.increment("count");
    await until(() => store.errors.length > 0);
    expect(store.errors[0]).toEqual(storageError("ERR_IO", /OOM.*raise maxmemory/));
    await server.call("CONFIG", "SET", "maxmemory", 0);
    expect(await sum).toBe(1);
  });

  test("behind a batch that Redis will not take, calls time out", async () => {
    const server = await startServer({ "proto-max-bulk-len": "1mb" });
    const store = await createHandle("s", { port: server.port }, { timeout: 1000 });
    await until(() => store.connected);
    store.set("large", Buffer.alloc(2_000_000));
    await expect(store.sync()).rejects.toThrow(storageError("ERR_TIMEOUT"));
    await server.call("CONFIG", "SET", "proto-max-bulk-len", "512mb");
    await until(() => store.stats().pendingWrites === 0);
    expect((await openHandle("s", { port: server.port })).has("large")).toBe(true);
  });

  test("a snapshot that does not fit fails its flush, leaves no draft, and loses nothing", async () => {
    const server = await startServer();
    const store = await openHandle("s", { port: server.port });
    for (let n = 0; n < 200; n++) store.set(n, Buffer.alloc(100_000));
    await store.sync();
    const used = Number(/used_memory:(\d+)/.exec(await server.call("INFO", "memory"))[1]);
    await server.call("CONFIG", "SET", "maxmemory", used + 5_000_000);
    await expect(store.flush()).rejects.toThrow(storageError("ERR_IO", /OOM/));
    expect(await server.call("EXISTS", keyOf("s", "draft"))).toBe(0);
    await server.call("CONFIG", "SET", "maxmemory", 0);
    await store.flush();
    expect((await openHandle("s", { port: server.port })).size()).toBe(200);
  });
});
