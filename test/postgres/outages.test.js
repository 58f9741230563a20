import { expect, test } from "vitest";
import { storageError, until } from "../support/index.js";
import * as support from "./support/index.js";

const { agreed, createHandle, describePostgres, losses, openHandle, sharedServer, startProxy, uniqueName } = support;

describePostgres("outages", () => {
  const shared = sharedServer();

  test("a batch whose reply was lost is sent again, and applied once", async () => {
    const name = uniqueName();
    const proxy = await startProxy(shared.server);
    const [observer, writer] = [await openHandle(name, shared.server), await openHandle(name, proxy)];
    const heard = [];
    observer.subscribe("news", (message) => heard.push(message));
    proxy.alter = (bytes) => ((proxy.passesReplies &&= !bytes.includes("count")), bytes);
    const sum = writer.increment("count", 5);
    writer.publish("news", "once");
    await until(() => observer.get("count") === 5);
    delete proxy.alter;
    proxy.cut();
    expect(await sum).toBe(5);
    expect([await agreed(writer, observer), heard]).toEqual([{ count: 5 }, ["once"]]);
  });

  test.each(["stop", "kill"])("counters stay exact across a %s of the server under load", async (end) => {
    const { server } = shared;
    const name = uniqueName();
    const options = { timeout: 50_000, gcInterval: 100 };
    const stores = await Promise.all([0, 1, 2].map(() => openHandle(name, server, options)));
    const sums = [];
    let enough = false;
    const counting = [...stores, ...stores].map(async (store) => {
      while (!enough) sums.push(await store.increment("count"));
    });
    for (let round = 0; round < 2; round++) {
      const target = sums.length + 100;
      await until(() => sums.length > target);
      await server[end]();
      await server.start();
    }
    enough = true;
    await Promise.all(counting);
    expect(sums.toSorted((a, b) => a - b)).toEqual(sums.map((_, n) => n + 1));
    expect(await agreed(...stores, await openHandle(name, server))).toEqual({ count: sums.length });
    expect(stores.flatMap(losses)).toEqual([]);
  });

  test("while it is down, reads go on, writes queue up to a limit and calls time out; then all resumes", async () => {
    const { server } = shared;
    const name = uniqueName();
    const other = await openHandle(name, server);
    const store = createHandle(name, server, { timeout: 1500, maxPendingBytes: 10_000 });
    store.set("before", 1);
    await until(() => other.get("before") && store.stats().pendingWrites === 0);

    await server.stop();
    await until(() => !store.connected && !other.isManager);
    const late = createHandle(name, server);
    late.set("early", 1);
    expect(store.get("before")).toBe(1);
    await expect(store.increment("count")).rejects.toThrow(
      storageError("ERR_TIMEOUT", /may still be committed later, once.*Postgres cannot be used.*ECONNREFUSED/),
    );
    store.set("queued", "x".repeat(10_000));
    expect(() => store.set("refused", 1)).toThrow(storageError("ERR_BACKPRESSURE"));

    await server.start();
    await until(() => other.has("queued") && store.connected);
    expect(await agreed(store, other, late)).toEqual({ before: 1, count: 1, early: 1, queued: "x".repeat(10_000) });
    await until(() => [store, other, late].filter(({ isManager }) => isManager).length === 1);
  });

  test("a frozen server times calls out and aborts locks, and after it nobody counts as silent", async () => {
    const { server } = shared;
    const name = uniqueName();
    const open = () => openHandle(name, { port: server.port, backendOptions: { probe: false } });
    const stores = [await open(), await open()];
    const left = [];
    for (const store of stores) store.on("leave", (member) => left.push(member));
    let held;
    const locking = stores[1].lock("job", ({ signal }) => ((held = signal), until(() => signal.aborted)));
    await until(() => held);

    await server.freeze();
    const sums = await Promise.all(stores.map((store) => store.increment("count").catch((error) => error)));
    await locking;
    const standing = stores.map((store) => store.isManager || store.connected);
    server.thaw();
    expect(sums).toEqual(Array(2).fill(storageError("ERR_TIMEOUT", /it does not answer/)));
    expect(standing).toEqual([false, false]);
    await until(() => stores[0].isManager || stores[1].isManager);
    expect([await agreed(...stores), left]).toEqual([{ count: 2 }, []]);
  });

  test("a holder that is cut off gives up its lock and the lease before another gets them", async () => {
    const name = uniqueName();
    const proxy = await startProxy(shared.server);
    const [holder, waiter] = [await openHandle(name, proxy), await openHandle(name, shared.server)];
    let held;
    const holding = holder.lock("job", ({ signal }) => ((held = signal), until(() => signal.aborted)));
    await until(() => held);
    const promoted = new Promise((resolve) => waiter.once("promote", () => resolve(holder.isManager)));

    proxy.passesRequests = proxy.passesReplies = false;
    expect(await waiter.lock("job", () => held.aborted, { timeout: 30_000 })).toBe(true);
    expect(await promoted).toBe(false);
    await holding;
    holder.set("back", true);
    proxy.cut();
    expect(await agreed(holder, waiter)).toEqual({ back: true });
    expect(waiter.members()).toHaveLength(2);
  });

  test("a permission that is taken away is named, and writes wait for it", async () => {
    const { server } = shared;
    const name = uniqueName();
    await openHandle(name, server);
    await server.query("CREATE ROLE app LOGIN PASSWORD 'password'; GRANT ALL ON ALL TABLES IN SCHEMA public TO app");
    const store = await openHandle(name, { port: server.port, poolOptions: { user: "app", password: "password" } });
    await server.query("REVOKE INSERT ON hivemap_log FROM app");
    const sum = store.increment("count");
    await until(() => store.errors.length > 0);
    expect(store.errors[0]).toEqual(storageError("ERR_IO", /permission denied for table hivemap_log/));
    await server.query("GRANT INSERT ON hivemap_log TO app");
    expect(await sum).toBe(1);
  });

  test("commit time is the server's, and runs on if its clock is set back", async () => {
    const name = uniqueName();
    const store = await openHandle(name, shared.server);
    await shared.server.query("UPDATE hivemap_stores SET stamp = stamp + 600000 WHERE store = $1", [name]);
    const joiner = await openHandle(name, shared.server);
    expect(joiner.members()[1].joinedAt).toBeGreaterThan(Date.now() + 540_000);
    const expired = new Promise((resolve) => store.watch("key", ({ type }) => type === "expire" && resolve(type)));
    joiner.set("key", 1, 100);
    expect(await expired).toBe("expire");
  });
});
