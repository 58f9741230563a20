import os from "node:os";
import { Storage } from "hivemap";
import { expect, onTestFinished, test } from "vitest";
import { createRedisBackend, redisStoreExists } from "../../dist/esm/backends/redis/index.js";
import { lifeOf } from "../../dist/esm/backends/remote/neighbours.js";
import { ownPresence } from "../../dist/esm/platform/presence.js";
import { createHive, sleep, storageError, until } from "../support/index.js";
import * as support from "./support/index.js";

const { createClient, describeRedis, keyOf, openHandle, redisEnvironment, sharedServer, uniqueName } = support;
const MINUTE = 60_000;

describeRedis("members on several hosts", () => {
  const shared = sharedServer();
  const call = (...command) => shared.server.call(...command);
  const settings = () => ({ client: "ioredis", port: shared.server.port });
  const environment = redisEnvironment(settings);

  test("hosts whose clocks differ by minutes agree on what expires when", async () => {
    const hive = await createHive(environment);
    const members = await Promise.all([7 * MINUTE, -7 * MINUTE, 0].map((skewMs) => hive.spawn({ skewMs })));
    // The first of each pair is written before the member knows Redis's clock.
    const write = async (store, id) => {
      store.set(`early${id}`, true, 120_000);
      await store.sync();
      store.set(`late${id}`, true, 120_000);
      store.set(`brief${id}`, true, 300);
    };
    const startedAt = performance.now();
    await Promise.all(members.map((member, id) => member.run(write, id)));
    await hive.sync();
    for (const member of members) await member.until((store) => store.keys("brief").length === 0);

    const results = await hive.all((store) => store.keys().map((key) => store.ttl(key)));
    const slackMs = performance.now() - startedAt;
    expect(results.flat()).toHaveLength(18);
    for (const ttl of results.flat()) expect(Math.abs(120_000 - ttl)).toBeLessThan(slackMs);
    for (const { joinedAt } of await members[0].call("members")) expect(Date.now() - joinedAt).toBeLessThan(MINUTE);
  });

  test("a host's clock that jumps is put right, and expires nothing for the others", async () => {
    const hive = await createHive(environment);
    const [manager, other] = await hive.start(2);
    await other.run((store) => (store.set("key", 1, 120_000), store.sync()));
    await manager.run(() => {
      const { now } = Date;
      Date.now = () => now() + 600_000;
    });
    await manager.until((store) => store.ttl("key") > 60_000);
    await hive.sync();
    expect(await other.call("get", "key")).toBe(1);
  });

  test("if Redis's clock is set back, commit time runs on from where it was", async () => {
    const name = uniqueName();
    const store = await openHandle(name, settings());
    await call("HINCRBY", keyOf(name, "meta"), "time", 10 * MINUTE);
    const joiner = await openHandle(name, settings());
    expect(joiner.members()[1].joinedAt).toBeGreaterThan(Date.now() + 9 * MINUTE);
    const expired = new Promise((resolve) => store.watch("key", ({ type }) => type === "expire" && resolve(type)));
    joiner.set("key", 1, 100);
    expect(await expired).toBe("expire");
  });

  test("a member that dies on another host loses its lock by silence, and is later forgotten", async () => {
    const hive = await createHive(environment, { redis: { backendOptions: { probe: false } } });
    const holder = await hive.join();
    const waiter = await openHandle(hive.name, settings());
    await holder.run((store) => new Promise((held) => void store.lock("job", () => (held(), new Promise(() => {})))));
    const [{ id }] = waiter.members();
    await holder.kill();
    expect(await waiter.lock("job", () => waiter.members().length, { timeout: 30_000 })).toBe(1);

    const { roster } = Storage.replicaOf(waiter).state;
    expect(roster.members.get(id).active).toBe(false);
    // As if ten minutes had passed since its last heartbeat.
    await call("HSET", keyOf(hive.name, "members"), id, `${-10 * MINUTE} member 0 0`);
    await until(() => !roster.members.has(id));
    await until(async () => (await call("HKEYS", keyOf(hive.name, "members"))).join() === waiter.members()[0].id);
  });

  test.runIf(process.platform === "linux")("only a process of this host and boot is ever taken for dead", () => {
    const self = { hostname: os.hostname(), presence: ownPresence() };
    const [kind, boot, namespace, task] = self.presence.split(" ");
    const ended = { ...self, presence: [kind, boot, namespace, task, "1"].join(" ") };
    expect([lifeOf(self, self), lifeOf(ended, self)]).toEqual(["alive", "dead"]);
    expect(lifeOf({ ...ended, hostname: "elsewhere" }, self)).toBe("unknown");
    expect(lifeOf({ ...ended, presence: ended.presence.replace(boot, "another-boot") }, self)).toBe("unknown");
    expect(lifeOf(ended, { ...self, presence: "" })).toBe("unknown");
  });

  async function openGuest(name, { joins = true } = {}) {
    const guest = new Storage(name, { backend: createRedisBackend(await createClient(settings()), {}, true) });
    Storage.replicaOf(guest).membership.leaving = !joins;
    guest.on("error", () => {});
    onTestFinished(() => guest.close().catch(() => {}));
    await guest.sync();
    return guest;
  }

  test("a guest manages only while alone, and gives way to a real member at once", async () => {
    const name = uniqueName();
    const guest = await openGuest(name);
    expect(guest.isManager).toBe(true);
    const first = await openHandle(name, settings());
    expect(first.isManager).toBe(true);
    await until(() => !guest.isManager);

    const proxy = await support.startProxy(shared.server);
    const second = await openHandle(name, { port: proxy.port });
    // It cannot take the lease just now, and the guest still leaves it vacant.
    await support.isolate(second, proxy);
    // Its heartbeat stays fresh, however slowly this test runs.
    await call("HSET", keyOf(name, "members"), second.members().at(-1).id, `${10 * MINUTE} member 0 0`);
    const { term } = guest.stats();
    await first.close();
    await guest.sync();
    proxy.switchTo(shared.server);
    await until(() => second.isManager);
    expect(second.stats().term).toBe(term + 1);
  });

  test("a guest does not start a damaged store afresh", async () => {
    const name = uniqueName();
    await (await openHandle(name, settings())).close();
    await call("DEL", keyOf(name, "snapshot"));
    await expect(openGuest(name)).rejects.toThrow(storageError("ERR_CORRUPT", /keys are missing/));
    expect(await call("EXISTS", keyOf(name, "snapshot"))).toBe(0);
  });

  test("a guest that only looks on follows the log, and does not replace a store that vanishes", async () => {
    const name = uniqueName();
    const member = await openHandle(name, settings());
    const guest = await openGuest(name, { joins: false });
    await member.increment("count");
    expect(await support.agreed(member, guest)).toEqual({ count: 1 });
    expect(member.members()).toHaveLength(1);
    await member.close();
    await call("DEL", ...(await call("KEYS", keyOf(name, "*"))));
    await expect(guest.sync()).rejects.toThrow(storageError("ERR_CORRUPT"));
    expect(await call("KEYS", keyOf(name, "*"))).toEqual([]);
  });

  test.each(support.CLIENTS)("asking whether a store exists creates nothing (%s)", async (kind) => {
    const server = await support.startServer();
    const client = await createClient({ client: kind, port: server.port });
    expect(await redisStoreExists(client, "s")).toBe(false);
    expect(await server.call("DBSIZE")).toBe(0);
    await (await openHandle("s", { port: server.port })).close();
    expect([await redisStoreExists(client, "s"), await redisStoreExists(client, "s", { prefix: "x:" })]).toEqual([
      true,
      false,
    ]);
    await server.kill();
    await expect(redisStoreExists(client, "s")).rejects.toThrow(storageError("ERR_IO", /ECONNREFUSED/));
  });

  test("reports of what was read stay out of the log and out of Redis's replicas", async () => {
    const [master, replica] = [await support.startServer(), await support.startServer()];
    await replica.call("REPLICAOF", support.HOST, master.port);
    await until(async () => /master_link_status:up/.test(await replica.call("INFO", "replication")));
    const open = () => openHandle("s", { port: master.port }, { maxSize: 2 });
    const [writer, reader] = [await open(), await open()];
    for (const key of ["old", "new"]) writer.set(key, 1);
    await support.agreed(writer, reader);
    await sleep(200);
    const { logPosition } = reader.stats();
    reader.get("old");
    await reader.sync();
    await writer.sync();
    expect(writer.stats().logPosition).toBe(logPosition);
    writer.set("newest", 1);
    expect(writer.keys().sort()).toEqual(["newest", "old"]);

    const hint = await master.call("HGET", keyOf("s", "meta"), "hint");
    await until(async () => Number(await replica.call("HGET", keyOf("s", "meta"), "hint")) >= Number(hint));
    expect(await replica.call("EXISTS", keyOf("s", "hints"))).toBe(0);
  });
});
