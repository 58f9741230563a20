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

const DATA = { saved: 1, logged: { name: "Ann" }, count: 3 };
const TABLES = "hivemap_stores, hivemap_log, hivemap_chunks, hivemap_members, hivemap_hints";

describePostgres("losses", () => {
  const shared = sharedServer();
  const query = (...args) => shared.server.query(...args);

  /** Two members behind a proxy, with some of `DATA` in the snapshot and the rest in the log. */
  async function filled() {
    const name = uniqueName();
    const proxy = await startProxy(shared.server);
    const stores = [await openHandle(name, proxy), await openHandle(name, proxy)];
    stores[0].set("saved", 1, 600_000);
    await stores[0].flush();
    await stores[0].setIfAbsent("logged", { name: "Ann" });
    for (let n = 0; n < 3; n++) await stores[0].increment("count");
    await agreed(...stores);
    const cutOff = () => Promise.all(stores.map((store) => isolate(store, proxy)));
    return { name, stores, cutOff, reconnect: () => proxy.switchTo(shared.server) };
  }

  test.each([
    `TRUNCATE ${TABLES}`,
    `DROP TABLE ${TABLES}`,
    "DROP SCHEMA public CASCADE; CREATE SCHEMA public",
    "DELETE FROM hivemap_stores",
    "DELETE FROM hivemap_log",
    "DELETE FROM hivemap_chunks",
  ])("after %s, every member reports it, and nothing is lost", async (sql) => {
    const { name, stores } = await filled();
    // A step may be the one that a deadlock with this ends, or this may.
    await until(() =>
      query(sql).then(
        () => true,
        (error) => expect(error.code).toBe("40P01") && false,
      ),
    );
    expect(await stores[1].increment("count")).toBe(4);
    const joiner = await openHandle(name, shared.server);
    expect(await agreed(...stores, joiner)).toEqual({ ...DATA, count: 4 });
    expect(joiner.ttl("saved")).toBeLessThan(600_000);
    for (const store of stores)
      expect(losses(store)).toEqual([expect.stringMatching(/Postgres has lost.*saved it again/)]);
    expect(joiner.errors).toEqual([]);
  });

  test("a newcomer notices a record missing from the middle, and the members save the store again", async () => {
    const { name, stores } = await filled();
    await query("DELETE FROM hivemap_log WHERE store = $1 AND number = $2", [name, stores[0].stats().logPosition - 1]);
    expect(await agreed(await openHandle(name, shared.server), ...stores)).toEqual(DATA);
    for (const store of stores) expect(losses(store)).toHaveLength(1);
  });

  test.each([
    ["is still behind", 0, false],
    ["has since grown past the members", 30, false],
    ["has since grown past the members, and been trimmed", 30, true],
  ])("a database restored from a dump that %s is reported by writer and reader", async (_, growth, trim) => {
    const { name, stores, cutOff, reconnect } = await filled();
    await shared.server.run("pg_dump", "-Fc", "-f", "dump", "postgres");
    for (let n = 0; n < 5; n++) await stores[0].increment("lost");
    await agreed(...stores);
    await cutOff();
    stores[0].set("pending", true);
    await shared.server.run("pg_restore", "--clean", "--single-transaction", "-d", "postgres", "dump");

    const early = growth && (await openHandle(name, { port: shared.server.port, backendOptions: { retainBytes: 0 } }));
    for (let n = 0; n < growth; n++) await early.increment("grown");
    if (trim) await early.flush().then(() => until(async () => (await rowsOf(shared.server, name)).log < 5));
    reconnect();
    expect(await agreed(...stores)).toEqual({ ...DATA, pending: true, ...(growth && { grown: growth }) });
    for (const store of stores) expect(losses(store)).toEqual([expect.stringMatching(/latest writes are undone/)]);
  });

  test("with the log deleted and no member running, a newcomer reports it and keeps the snapshot", async () => {
    const { name, cutOff, reconnect } = await filled();
    await cutOff();
    await query("DELETE FROM hivemap_log WHERE store = $1", [name]);
    const newcomer = await openHandle(name, shared.server);
    expect(await agreed(newcomer)).toEqual({ saved: 1 });
    expect(losses(newcomer)).toEqual([expect.stringMatching(/goes on from what was left/)]);
    reconnect();
  });

  test.each([
    ["UPDATE hivemap_chunks SET body = set_byte(body, 0, get_byte(body, 0) # 1)", /fails its checksum/],
    ["DELETE FROM hivemap_chunks", /ends early/],
  ])("after %s, the snapshot is refused and kept until a member saves it again", async (sql, message) => {
    const { name, stores, cutOff, reconnect } = await filled();
    await cutOff();
    await query(`${sql} WHERE store = $1 AND number = 1`, [name]);
    const newcomer = createHandle(name, shared.server);
    await expect(newcomer.sync()).rejects.toThrow(storageError("ERR_CORRUPT", message));
    expect((await rowsOf(shared.server, name)).chunks).toBeGreaterThan(0);
    reconnect();
    await until(() => newcomer.connected);
    expect(await agreed(newcomer, ...stores)).toEqual(DATA);
  });
});
