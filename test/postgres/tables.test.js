import fs from "node:fs";
import { postgresSchema } from "hivemap/postgres";
import { expect, test } from "vitest";
import { storageError, until } from "../support/index.js";
import * as support from "./support/index.js";

const {
  agreed,
  createHandle,
  describePostgres,
  isolate,
  losses,
  openHandle,
  rowsOf,
  sharedServer,
  startProxy,
  uniqueName,
} = support;
const manual = (file) => fs.readFileSync(new URL(`../../docs/${file}`, import.meta.url), "utf8");
const NO_ROWS = { stores: 0, log: 0, chunks: 0, members: 0, hints: 0 };

test("the manual's SQL is what the backend runs", async () => {
  await expect(postgresSchema()).toMatchFileSnapshot("../../docs/postgres.sql");
});

describePostgres("the tables", () => {
  const shared = sharedServer();
  const query = (...args) => shared.server.query(...args);
  const open = (name, options, backendOptions) =>
    openHandle(name, { port: shared.server.port, backendOptions }, options);
  const tablesIn = async (schema) =>
    (await query("SELECT tablename FROM pg_tables WHERE schemaname = $1 ORDER BY 1", [schema])).map(
      (row) => row.tablename,
    );

  test.each([undefined, "made too"])("hosts that start at once make them once (schema %s)", async (schema) => {
    const stores = Array.from({ length: 8 }, (_, n) =>
      createHandle(`s${n % 2}`, { port: shared.server.port, backendOptions: { schema, prefix: "race_" } }),
    );
    const sums = await Promise.all(stores.map((store) => store.increment("count")));
    expect(sums.sort()).toEqual([1, 1, 2, 2, 3, 3, 4, 4]);
    expect(stores.flatMap((store) => store.errors)).toEqual([]);
    expect(await tablesIn(schema ?? "public")).toEqual(
      expect.arrayContaining(["chunks", "hints", "log", "members", "stores"].map((part) => `race_${part}`)),
    );
  });

  test("names, keys, schemas and prefixes stay text, and keep stores apart", async () => {
    const odd = `a"b'; DROP TABLE x; -- $step$ $1 é{,}`;
    const places = [[odd], ["NULL"], ["null"], [odd, { schema: odd }], [odd, { prefix: odd }], [odd, { prefix: "" }]];
    for (const [n, [name, options]] of places.entries()) {
      const store = await open(name, {}, options);
      store.set([`${odd}\0\\`], n);
      await store.close();
    }
    for (const [n, [name, options]] of places.entries()) {
      expect((await open(name, {}, options)).entries()).toEqual([[`${odd}\0\\`, n]]);
    }
    expect(await tablesIn(odd)).toHaveLength(5);
  });

  test("a role that may not make them is told so, and works with what the manual gives it", async () => {
    await query("CREATE DATABASE locked");
    await query("CREATE ROLE app LOGIN PASSWORD 'password'");
    const settings = {
      port: shared.server.port,
      poolOptions: { database: "locked", user: "app", password: "password" },
    };
    const refused = (pattern) => expect(openHandle("s", settings)).rejects.toThrow(storageError("ERR_IO", pattern));
    const psql = (sql) => shared.server.run("psql", "-v", "ON_ERROR_STOP=1", "-c", sql, "locked");
    // Before Postgres 15, any role may.
    await psql("REVOKE CREATE ON SCHEMA public FROM PUBLIC");
    await refused(/permission denied for schema public.*permissions/);
    await psql(manual("postgres.sql"));
    await refused(/permission denied for table hivemap_/);
    await psql(manual("scaling.md").match(/^GRANT [^`]*/m)[0]);

    const stores = [await openHandle("s", settings, { maxSize: 5 }), await openHandle("s", settings)];
    stores[0].set("key", 1);
    stores[0].get("key");
    await stores[0].flush();
    expect(await agreed(...stores)).toEqual({ key: 1 });
    await stores[0].destroy();
    expect(stores.flatMap((store) => store.errors)).toEqual([]);
  });

  test("another's table in the way is refused, and left alone", async () => {
    await query("CREATE TABLE theirs_log (line text); INSERT INTO theirs_log VALUES ('kept')");
    await expect(open("s", {}, { prefix: "theirs_" })).rejects.toThrow(storageError("ERR_IO", /theirs_log.*prefix/));
    expect(await query("SELECT * FROM theirs_log")).toEqual([{ line: "kept" }]);
  });

  test("a store of a newer format is refused, and left alone", async () => {
    const name = uniqueName();
    await (await open(name)).close();
    const before = await query("UPDATE hivemap_stores SET format = 3 WHERE store = $1 RETURNING *", [name]);
    await expect(open(name)).rejects.toThrow(storageError("ERR_INCOMPATIBLE", /Postgres in format 3/));
    expect(await query("SELECT * FROM hivemap_stores WHERE store = $1", [name])).toEqual(before);
  });

  test.each(["read committed", "serializable"])("racing writers leave no gap in the positions (%s)", async (level) => {
    const name = uniqueName();
    const poolOptions = { options: `-c default_transaction_isolation=${level.replace(" ", "\\ ")}` };
    const stores = await Promise.all(
      [0, 1, 2, 3].map(() => openHandle(name, { port: shared.server.port, poolOptions })),
    );
    const drops = [];
    for (const store of stores) store.on("disconnect", () => drops.push(store));
    let counting = true;
    const counted = Promise.all(
      stores.map(async (store) => {
        for (let n = 0; n < 100; n++) await store.increment("count");
      }),
    ).finally(() => (counting = false));
    do {
      const sql = "SELECT count(*) = max(number) AS whole FROM hivemap_log WHERE store = $1";
      expect(await query(sql, [name])).toEqual([{ whole: true }]);
    } while (counting);
    await counted;
    expect(await agreed(...stores)).toEqual({ count: 400 });
    expect(drops).toEqual([]);
  });

  test("they stay bounded under steady writes", async () => {
    const name = uniqueName();
    const [writer, reader] = [await open(name), await open(name)];
    const sizeOf = (table) => `(SELECT coalesce(sum(octet_length(body)), 0) FROM hivemap_${table} WHERE store = $1)`;
    const size = async () => Number((await query(`SELECT ${sizeOf("log")} + ${sizeOf("chunks")} AS n`, [name]))[0].n);
    for (let round = 0; round < 2; round++) {
      for (let n = 0; n < 36; n++) writer.set("key", Buffer.alloc(1_000_000, n));
      await agreed(writer, reader);
      await until(async () => (await size()) < 12_000_000);
    }
    expect((await open(name)).get("key")[0]).toBe(35);
  });

  test("a value of maxValueBytes goes through the log and the snapshot", async () => {
    const name = uniqueName();
    const maxValueBytes = 20 * 1024 * 1024;
    const value = Buffer.alloc(maxValueBytes - 64, "a prime length of text.");
    const [writer, reader] = [await open(name, { maxValueBytes }), await open(name)];
    writer.set("large", value);
    await writer.sync();
    await reader.sync();
    await writer.flush();
    for (const store of [reader, await open(name)]) expect(value.equals(store.get("large"))).toBe(true);
  });

  test("a member behind the trim reloads, gets its call's result, and reports no loss", async () => {
    const name = uniqueName();
    const writer = await open(name, {}, { retainBytes: 0 });
    const proxy = await startProxy(shared.server);
    const store = await openHandle(name, proxy);
    const changes = [];
    store.watch([], ({ type }) => changes.push(type));
    proxy.passesReplies = false;
    const sum = store.increment("count", 10);
    await until(() => writer.has("count"));
    await writer.increment("count");
    await writer.flush();
    await until(async () => (await rowsOf(shared.server, name)).log === 0);
    proxy.cut();
    expect(await sum).toBe(10);
    expect(await agreed(store, writer)).toEqual({ count: 11 });
    expect([changes, losses(store)]).toEqual([["resync"], []]);
  });

  test("a joiner gets in while snapshot follows snapshot", async () => {
    const name = uniqueName();
    const writer = await open(name, {}, { retainBytes: 0 });
    for (let n = 0; n < 60; n++) writer.set(n, Buffer.alloc(100_000));
    await writer.flush();
    let joiner;
    const joining = open(name).then((store) => (joiner = store));
    while (!joiner) await writer.increment("count").then(() => writer.flush());
    await joining;
    await joiner.sync();
    expect([joiner.size(), joiner.get("count"), joiner.errors]).toEqual([61, writer.get("count"), []]);
  });

  test("destroy leaves nothing of the data at once, and no row after the last member", async () => {
    const name = uniqueName();
    const [other, destroyer] = [await open(name), await open(name)];
    other.set("saved", "secret");
    await other.flush();
    destroyer.set("logged", "secret");
    await destroyer.sync();
    const holding = (table) => `SELECT FROM hivemap_${table} WHERE store = $1 AND position('secret' IN body) > 0`;
    const secrets = () => query(`${holding("log")} UNION ALL ${holding("chunks")}`, [name]);
    expect((await secrets()).length).toBeGreaterThanOrEqual(2);
    await destroyer.destroy();
    expect(await secrets()).toEqual([]);
    await other.close();
    expect(await rowsOf(shared.server, name)).toEqual(NO_ROWS);
  });

  test("with persist: false, the rows go with the last member, or expire if it does not close", async () => {
    const name = uniqueName();
    const stores = [await open(name, { persist: false }), await open(name, { persist: false })];
    stores[0].set("key", 1);
    await stores[0].flush();
    await Promise.all(stores.map((store) => store.close()));
    expect(await rowsOf(shared.server, name)).toEqual(NO_ROWS);

    const proxy = await startProxy(shared.server);
    const lost = await openHandle(name, proxy, { persist: false, timeout: 2000 });
    await isolate(lost, proxy);
    await query("UPDATE hivemap_stores SET expires_at = expires_at - 61000 WHERE store = $1", [name]);
    await open(uniqueName());
    expect(await rowsOf(shared.server, name)).toEqual(NO_ROWS);
  });

  test("one member that persists makes the store last", async () => {
    const name = uniqueName();
    const transient = await open(name, { persist: false });
    await (await open(name)).close();
    transient.set("key", 1);
    await transient.close();
    expect(await agreed(await open(name, { persist: false }))).toEqual({ key: 1 });
  });
});
