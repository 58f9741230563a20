import fs from "node:fs";
import { Storage } from "hivemap";
import { redisBackend } from "hivemap/redis";
import { Redis } from "ioredis";
import { createClientPool } from "redis";
import { describe, expect, onTestFinished, test } from "vitest";
import { storageError, tempFolder, until } from "../support/index.js";
import * as support from "./support/index.js";

const { agreed, CLIENTS, createClient, createHandle, describeRedis, HOST, keyOf, openHandle, startServer } = support;

describe("redisBackend", () => {
  // These clients never connect.
  const address = { host: HOST, port: 1 };

  test.each([
    ["nothing", () => undefined],
    ["a URL", () => "redis://example.test"],
    ["a promise of a client", () => Promise.resolve({})],
    ["a pool", () => createClientPool({ socket: address })],
  ])("refuses %s as the client", (_, make) => {
    expect(() => redisBackend(make())).toThrow(storageError("ERR_INVALID_ARGUMENT", /The client must be/));
  });

  test.each([
    ["a:", /Options/],
    [{ prefix: 1 }, /prefix/],
    [{ prefix: "a{}" }, /prefix/],
    [{ retainBytes: -1 }, /retainBytes/],
    [{ retainBytes: "1" }, /retainBytes/],
    [{ probe: "no" }, /probe/],
  ])("refuses the options %j", (options, message) => {
    const client = new Redis({ ...address, lazyConnect: true });
    expect(() => redisBackend(client, options)).toThrow(storageError("ERR_INVALID_ARGUMENT", message));
  });

  test.each(CLIENTS)(
    "its location tells servers, databases and prefixes apart, and not clients (%s)",
    async (client) => {
      const locate = async (more, options) =>
        redisBackend(await createClient({ client, port: 1, ...more }), options).location;
      const others = [{ port: 2 }, { clientOptions: { db: 1, database: 1 } }, { ports: [1] }, { ports: [2] }];
      const locations = [locate(), locate(), locate({}, { prefix: "b:" }), ...others.map((more) => locate(more))];
      expect(new Set(await Promise.all(locations)).size).toBe(locations.length - 1);
    },
  );
});

describeRedis("clients", () => {
  describe.each(CLIENTS)("%s", (client) => {
    test("the caller's client stays open and free, and the handle's connections end with close", async () => {
      const server = await startServer();
      const own = await createClient({ client, port: server.port });
      own.on("error", () => {});
      await own.connect();
      onTestFinished(() => void (client === "redis" ? own.destroy() : own.disconnect()));
      const store = new Storage("s", { backend: redisBackend(own) });
      await store.increment("count");
      expect(await server.connections()).toBe(3);
      expect(await own.ping()).toBe("PONG");
      await store.close();
      await until(async () => (await server.connections()) === 1);
      expect(await own.ping()).toBe("PONG");
    });

    test("its password, database and keyPrefix are used, and its timeouts and reply types do no harm", async () => {
      const server = await startServer({ requirepass: "secret" });
      const special = {
        ioredis: { db: 3, commandTimeout: 1, stringNumbers: true, enableAutoPipelining: true, replyMapping: "resp3" },
        redis: { database: 3, RESP: 3, commandOptions: { timeout: 1 }, commandsQueueMaxLength: 1 },
      };
      const clientOptions = { password: "secret", keyPrefix: "app:", ...special[client] };
      const store = await openHandle("s", {
        client,
        port: server.port,
        clientOptions,
        backendOptions: { prefix: "p:" },
      });
      store.set("key", Buffer.from([0, 255]));
      await store.flush();

      const plain = { password: "secret", db: 3 };
      const peer = await openHandle("s", {
        port: server.port,
        clientOptions: plain,
        backendOptions: { prefix: "app:p:" },
      });
      expect(await agreed(store, peer)).toEqual({ key: Buffer.from([0, 255]) });
      expect(await server.call("DBSIZE")).toBe(0);
      expect(store.errors).toEqual([]);
    });

    test("a wrong password rejects calls at once, and is not repeated in the error", async () => {
      const server = await startServer({ requirepass: "secret" });
      const store = await createHandle("s", { client, port: server.port, clientOptions: { password: "mistaken" } });
      const error = await store.sync().catch((error) => error);
      expect(error).toEqual(storageError("ERR_IO", /WRONGPASS.*Check the client's settings/));
      expect([error.cause, error.message.includes("mistaken")]).toEqual([undefined, false]);
    });

    test("a database that does not exist is an error, and no other is used", async () => {
      const server = await startServer();
      const store = await createHandle("s", { client, port: server.port, clientOptions: { db: 99, database: 99 } });
      await expect(store.sync()).rejects.toThrow(storageError("ERR_IO", /DB index/));
      expect(await server.call("DBSIZE")).toBe(0);
    });

    test.each(["running", "down", "frozen"])("a script that ends exits by itself, with Redis %s", async (state) => {
      const server = await startServer();
      if (state === "down") await server.kill();
      if (state === "frozen") server.freeze();
      const timeout = state === "running" ? 30_000 : 300;
      const { code, stderr } = await support.runScript(
        { client, port: server.port },
        { timeout },
        `store.set("key", 1);`,
      );
      expect(code).toBe(0);
      if (state === "running") expect(await agreed(await openHandle("s", { port: server.port }))).toEqual({ key: 1 });
      else expect(stderr).toMatch(/1 unacknowledged write/);
    });
  });

  test("the name identifies the store, not the path, and no file is made", async () => {
    const { port } = await startServer();
    const paths = [tempFolder(), tempFolder()];
    const stores = await Promise.all(paths.map((path) => openHandle("s", { port }, { path })));
    stores[0].set("key", 1);
    await stores[0].flush();
    expect(await agreed(...stores)).toEqual({ key: 1 });
    expect(paths.flatMap((path) => fs.readdirSync(path))).toEqual([]);
    expect((await openHandle("t", { port })).size()).toBe(0);
    expect((await openHandle("s", { port, backendOptions: { prefix: "other:" } })).size()).toBe(0);
  });

  test("the permissions that the manual lists are enough, and a missing one is named", async () => {
    const server = await startServer();
    const manual = fs.readFileSync(new URL("../../docs/scaling.md", import.meta.url), "utf8");
    await server.call(
      ...manual
        .match(/^ACL SETUSER [^`]*/m)[0]
        .trim()
        .split(/\s+/),
    );
    const settings = { port: server.port, clientOptions: { username: "app", password: "password" } };
    const stores = [];
    for (const client of CLIENTS)
      stores.push(await openHandle("s", { ...settings, client }, { maxSize: 5, persist: false }));
    stores[0].set("key", 1);
    await stores[0].flush();
    await agreed(...stores, await openHandle("s", settings));
    await stores[1].destroy();
    expect(await server.call("ACL", "LOG")).toEqual([]);

    await server.call("ACL", "SETUSER", "app", "-eval");
    await expect(openHandle("t", settings)).rejects.toThrow(storageError("ERR_IO", /NOPERM.*eval/));
    await server.call("ACL", "SETUSER", "app", "+eval");
  });

  test("another's key in the way is refused, and left alone", async () => {
    const server = await startServer();
    await server.call("SET", keyOf("s", "meta"), "theirs");
    await server.call("SET", keyOf("t", "log"), "theirs");
    await server.call("HSET", keyOf("u", "meta"), "field", "theirs");
    for (const name of ["s", "t", "u"]) {
      await expect(openHandle(name, { port: server.port })).rejects.toThrow(storageError("ERR_IO", /WRONGTYPE/));
    }
    expect(await server.call("MGET", keyOf("s", "meta"), keyOf("t", "log"))).toEqual(["theirs", "theirs"]);
  });

  test("a store of a newer format is refused, and left alone", async () => {
    const server = await startServer();
    await (await openHandle("s", { port: server.port })).close();
    await server.call("HSET", keyOf("s", "meta"), "format", 3);
    const before = await server.call("HGETALL", keyOf("s", "meta"));
    await expect(openHandle("s", { port: server.port })).rejects.toThrow(storageError("ERR_INCOMPATIBLE", /format 3/));
    expect(await server.call("HGETALL", keyOf("s", "meta"))).toEqual(before);
  });

  test("ioredis follows a Sentinel's failover", async () => {
    const [master, replica] = [await startServer(), await startServer()];
    await replica.call("REPLICAOF", HOST, master.port);
    await until(async () => /state=online/.test(await master.call("INFO", "replication")));
    const sentinel = await startServer({ sentinel: true });
    await sentinel.call("SENTINEL", "MONITOR", "main", HOST, master.port, 1);
    const clientOptions = { sentinels: [{ host: HOST, port: sentinel.port }], name: "main" };
    const store = await openHandle("s", { clientOptions }, { timeout: 30_000 });
    await store.increment("count");
    const head = () => [master, replica].map((server) => server.call("HGET", keyOf("s", "meta"), "head"));
    await until(async () => new Set(await Promise.all(head())).size === 1);

    await until(() => sentinel.call("SENTINEL", "FAILOVER", "main").catch(() => false));
    // As it promotes the replica, the Sentinel kills that one's connections.
    await until(async () => /role:master/.test(await replica.call("INFO", "replication").catch(() => "")));
    await master.kill();
    expect(await store.increment("count")).toBe(2);
    expect(await agreed(await openHandle("s", { port: replica.port }))).toEqual({ count: 2 });
  });
});
