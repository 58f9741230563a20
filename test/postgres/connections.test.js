import { Storage } from "hivemap";
import { postgresBackend } from "hivemap/postgres";
import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";
import { createHive, storageError, until } from "../support/index.js";
import * as support from "./support/index.js";

const { ADMIN, agreed, createHandle, describePostgres, openHandle, poolFor, sharedServer, startProxy, uniqueName } =
  support;

describe("postgresBackend", () => {
  // These never connect.
  const address = { port: 1 };

  test.each([
    ["nothing", () => undefined],
    ["a URL", () => "postgres://example.test"],
    ["a Client", () => new pg.Client({ ...ADMIN, ...address })],
  ])("refuses %s as the pool", (_, make) => {
    expect(() => postgresBackend(make())).toThrow(
      storageError("ERR_INVALID_ARGUMENT", /a Pool of pg 8\.0\.3 or later/),
    );
  });

  test.each([
    ["a_", /Options/],
    [{ prefix: 1 }, /prefix/],
    [{ prefix: "é".repeat(25) }, /prefix must be a name of up to 48 bytes/],
    [{ schema: "" }, /schema/],
    [{ schema: "a\0" }, /schema/],
    [{ retainBytes: -1 }, /retainBytes/],
    [{ probe: "no" }, /probe/],
  ])("refuses the options %j", (options, message) => {
    expect(() => postgresBackend(poolFor(address), options)).toThrow(storageError("ERR_INVALID_ARGUMENT", message));
  });

  test("its location tells databases and tables apart, and not pools", () => {
    const locate = (poolOptions, options) => postgresBackend(poolFor(address, poolOptions), options).location;
    const others = [
      locate({ port: 2 }),
      locate({ database: "b" }),
      locate({}, { schema: "b" }),
      locate({}, { prefix: "b" }),
    ];
    expect(new Set([locate(), locate({ max: 1 }), ...others]).size).toBe(1 + others.length);
  });
});

describePostgres("connections", () => {
  const shared = sharedServer();
  const untilNone = () => until(async () => (await shared.server.connections()).length === 0);

  test("a pool's stores share a few of their own, which end with the last store", async () => {
    await untilNone();
    const pool = poolFor(shared.server);
    const stores = await Promise.all(Array.from({ length: 20 }, (_, n) => openHandle(`shared-${n % 10}`, { pool })));
    await Promise.all(stores.map((store) => store.increment("count")));
    expect(await agreed(stores[0], stores[10])).toEqual({ count: 2 });
    expect((await shared.server.connections()).length).toBeLessThanOrEqual(4);
    expect(pool.totalCount).toBe(0);
    await pool.end();
    await Promise.all(stores.slice(1).map((store) => store.close()));
    expect(await stores[0].increment("count")).toBe(3);
    await stores[0].close();
    await untilNone();
  });

  test("the pool's password function and onConnect are used, and its timeouts and parsers do no harm", async () => {
    await shared.server.query("CREATE ROLE owner; CREATE SCHEMA own AUTHORIZATION owner");
    const backendOptions = { schema: "own" };
    const poolOptions = {
      password: async () => ADMIN.password,
      onConnect: (client) => client.query("SET ROLE owner"),
      types: { getTypeParser: () => () => "mangled" },
      binary: true,
      query_timeout: 1,
      statement_timeout: 1,
    };
    const store = await openHandle("s", { port: shared.server.port, poolOptions, backendOptions });
    store.set("key", Buffer.from([0, 255]));
    await store.flush();
    const peer = await openHandle("s", { port: shared.server.port, backendOptions });
    const owners = await shared.server.query("SELECT DISTINCT tableowner FROM pg_tables WHERE schemaname = 'own'");
    expect(owners).toEqual([{ tableowner: "owner" }]);
    expect([await agreed(store, peer), store.errors]).toEqual([{ key: Buffer.from([0, 255]) }, []]);
  });

  test.each([
    [{ password: "mistaken" }, /password authentication failed.*Check the pool's settings/],
    [{ password: undefined }, /password must be a string.*Check the pool's settings/],
    [{ database: "absent" }, /database "absent" does not exist/],
    [{ ssl: true }, /does not support SSL/],
  ])("with %j calls reject at once, and no password is repeated", async (poolOptions, message) => {
    const store = createHandle("s", { port: shared.server.port, poolOptions }, { timeout: 600_000 });
    const error = await store.sync().catch((error) => error);
    expect(error).toEqual(storageError("ERR_IO", message));
    expect([error.cause, /mistaken|s3cret/.test(error.message)]).toEqual([undefined, false]);
  });

  test.each(["running", "down", "silent"])("a script that ends exits by itself, with Postgres %s", async (state) => {
    const name = uniqueName();
    const proxy = await startProxy(shared.server);
    if (state === "down") proxy.switchTo(undefined);
    if (state === "silent") proxy.passesReplies = false;
    const options = { timeout: state === "running" ? 30_000 : 300 };
    const { code, stderr } = await support.runScript(name, { port: proxy.port }, options, `store.set("key", 1);`);
    expect(code).toBe(0);
    if (state !== "running") return expect(stderr).toMatch(/1 unacknowledged write/);
    expect([await agreed(await openHandle(name, shared.server)), stderr]).toEqual([{ key: 1 }, ""]);
  });

  test("a notification wakes a member, and carries only how far the log reaches", async () => {
    await untilNone();
    const name = uniqueName();
    const watcher = await openHandle(name, shared.server);
    const { query: listen } = await shared.server.untilListening();
    const spy = new pg.Client({ ...ADMIN, port: shared.server.port });
    await spy.connect();
    onTestFinished(() => spy.end());
    await spy.query(listen);
    const payloads = [];
    spy.on("notification", ({ payload }) => payloads.push(payload));

    const writer = await openHandle(name, shared.server);
    // Its heartbeats would bring the record too.
    const { driver } = Storage.replicaOf(watcher).log;
    driver.tick = () => {};
    const heard = new Promise((resolve) => watcher.watch("key", ({ value }) => resolve(value)));
    writer.set("key", "secret");
    expect(await heard).toBe("secret");
    await until(() => payloads.includes(`${watcher.stats().logPosition} 0`));
  });

  test("terminated connections lose no write and no change, and the member listens again", async () => {
    await untilNone();
    const name = uniqueName();
    const [writer, watcher] = [await openHandle(name, shared.server), await openHandle(name, shared.server)];
    const heard = [];
    watcher.watch("count", ({ value }) => heard.push(value));
    let enough = false;
    const sums = [];
    const counting = (async () => {
      while (!enough) sums.push(await writer.increment("count"));
    })();
    for (let round = 0; round < 5; round++) {
      const target = sums.length + 20;
      await until(() => sums.length > target);
      await shared.server.query(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE client_port > 0 AND pid <> pg_backend_pid()",
      );
    }
    enough = true;
    await counting;
    await until(() => heard.length >= sums.length);
    expect(sums).toEqual(sums.map((_, n) => n + 1));
    expect(heard).toEqual(sums);
    await shared.server.untilListening();
  });

  test("a host that is cut off before the last message of an append holds nobody up", async () => {
    const name = uniqueName();
    const other = await openHandle(name, shared.server);
    const proxy = await startProxy(shared.server);
    const store = await openHandle(name, proxy);
    // It never gives up on its connection, like a host that has lost power.
    const { driver } = Storage.replicaOf(store).log;
    driver.tick = () => {};
    const SYNC = Buffer.from("S\0\0\0\x04");
    let isInAppend = false;
    proxy.alter = (bytes) => {
      isInAppend ||= bytes.includes("cut short");
      return isInAppend && bytes.subarray(-5).equals(SYNC) ? bytes.subarray(0, -5) : bytes;
    };
    const sum = store.increment("cut short");
    await until(() => other.has("cut short"));
    expect(await other.increment("cut short")).toBe(2);
    expect(other.errors).toEqual([]);

    delete driver.tick;
    delete proxy.alter;
    proxy.cut();
    expect(await sum).toBe(1);
    expect(await agreed(store, other)).toEqual({ "cut short": 2 });
  });

  test("members that freeze while they write hold nobody up, and their writes apply once", async () => {
    const hive = await createHive(support.postgresEnvironment(() => ({ port: shared.server.port })));
    const [member] = await hive.start(1);
    const other = await openHandle(hive.name, shared.server);
    const counting = member.run(async (store) => {
      let calls = 0;
      for (; !store.has("enough"); calls++) {
        store.set("large", Buffer.alloc(500_000));
        await store.increment("count");
      }
      return calls;
    });
    for (let round = 0; round < 5; round++) {
      const seen = other.get("count");
      await until(() => other.get("count") > seen);
      await member.freeze();
      await other.increment("own");
      await member.thaw();
    }
    other.set("enough", true);
    const calls = await counting;
    await other.sync();
    expect([other.get("count"), other.get("own"), other.errors]).toEqual([calls, 5, []]);
  });
});
