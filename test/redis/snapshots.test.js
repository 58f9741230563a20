import diagnostics from "node:diagnostics_channel";
import { expect, onTestFinished, test } from "vitest";
import { until } from "../support/index.js";
import * as support from "./support/index.js";

const { agreed, describeRedis, isolate, keyOf, openHandle, sharedServer, startProxy, uniqueName, untilTrimmed } =
  support;

describeRedis("snapshots and trimming", () => {
  const shared = sharedServer();
  const call = (...command) => shared.server.call(...command);
  const open = (name, options, backendOptions) =>
    openHandle(name, { port: shared.server.port, backendOptions }, options);
  const keysOf = async (name) => (await call("KEYS", keyOf(name, "*"))).map((key) => key.split(":").at(-1)).sort();

  /** The members that write a snapshot of `name` from now on. */
  function writersOf(name) {
    const writers = [];
    const listener = (message) => message.name === name && writers.push(message.member);
    diagnostics.subscribe("hivemap:snapshot", listener);
    onTestFinished(() => void diagnostics.unsubscribe("hivemap:snapshot", listener));
    return writers;
  }

  async function cutOff(name) {
    const proxy = await startProxy(shared.server);
    const store = await openHandle(name, { port: proxy.port });
    const changes = [];
    store.watch([], ({ type }) => changes.push(type));
    return { store, changes, proxy };
  }

  test("the manager alone writes a snapshot each gcInterval, in chunks, and trims the log behind it", async () => {
    const name = uniqueName();
    const manager = await open(name, { gcInterval: 100 });
    const other = await open(name, { gcInterval: 100 });
    const writers = writersOf(name);
    for (let n = 0; n < 20; n++) other.set(n, Buffer.alloc(100_000, n));
    await other.sync();
    await until(async () => (await call("LLEN", keyOf(name, "snapshot"))) > 10);
    await until(async () => (await call("XLEN", keyOf(name, "log"))) === 0);
    expect(new Set(writers)).toEqual(new Set([manager.members()[0].id]));
    expect((await open(name)).get(19)).toEqual(Buffer.alloc(100_000, 19));
  });

  test("a log that outgrows the snapshot is replaced without waiting for gcInterval", async () => {
    const name = uniqueName();
    const store = await open(name);
    for (let n = 0; n < 40; n++) store.set("key", Buffer.alloc(1_000_000, n));
    await store.sync();
    await until(async () => (await call("XLEN", keyOf(name, "log"))) < 10);
    expect((await open(name)).get("key")[0]).toBe(39);
  });

  test("any member can flush, several at once, and one with nothing new writes nothing", async () => {
    const name = uniqueName();
    const stores = [await open(name), await open(name), await open(name)];
    await Promise.all(stores.slice(1).map((store, n) => (store.set(n, n), store.flush())));
    await untilTrimmed(shared.server, name);
    expect(await call("XLEN", keyOf(name, "log"))).toBe(0);
    const writers = writersOf(name);
    await stores[0].flush();
    expect(await agreed(await open(name))).toEqual({ 0: 0, 1: 1 });
    expect(writers).toEqual([]);
  });

  test("the log is kept for a member that lags a little, and it hears every change", async () => {
    const name = uniqueName();
    const writer = await open(name);
    const { store, changes, proxy } = await cutOff(name);
    await isolate(store, proxy);
    for (let n = 0; n < 3; n++) await writer.increment("count").then(() => writer.flush());
    proxy.switchTo(shared.server);
    await store.sync();
    expect(changes).toEqual(["set", "set", "set"]);
  });

  test("a member that fell behind the trim reloads, gets its call's result, and reports no loss", async () => {
    const name = uniqueName();
    const writer = await open(name, {}, { retainBytes: 0 });
    const { store, changes, proxy } = await cutOff(name);
    proxy.passesReplies = false;
    const sum = store.increment("count", 10);
    await until(() => writer.has("count"));
    await writer.increment("count");
    await writer.flush();
    await untilTrimmed(shared.server, name);
    proxy.cut();
    expect(await sum).toBe(10);
    expect(await agreed(store, writer)).toEqual({ count: 11 });
    expect(changes).toEqual(["resync"]);
    expect(support.losses(store)).toEqual([]);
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

  test("destroy leaves nothing of the data at once, and no key after the last member", async () => {
    const name = uniqueName();
    const [other, destroyer] = [await open(name), await open(name)];
    other.set("saved", "secret");
    await other.flush();
    destroyer.set("logged", "secret");
    await destroyer.destroy();
    const records = await call("XRANGE", keyOf(name, "log"), "-", "+");
    expect(JSON.stringify([records, await call("LRANGE", keyOf(name, "snapshot"), 0, -1)])).not.toContain("secret");
    expect(await keysOf(name)).toEqual(["log", "members", "meta", "snapshot"]);
    await other.close();
    expect(await keysOf(name)).toEqual([]);
    expect(other.errors).toEqual([]);
  });

  test("what is written after a destroy stays", async () => {
    const name = uniqueName();
    const other = await open(name);
    await (await open(name)).destroy();
    other.set("new", 1);
    await other.close();
    expect(await agreed(await open(name))).toEqual({ new: 1 });
  });

  test("with persist: false, the keys go with the last member, or expire if it does not close", async () => {
    const name = uniqueName();
    const stores = [await open(name, { persist: false }), await open(name, { persist: false })];
    stores[0].set("key", 1);
    await stores[0].flush();
    for (const key of ["meta", "log", "snapshot", "members"]) {
      expect(await call("PTTL", keyOf(name, key)), key).toBeGreaterThan(0);
    }
    await Promise.all(stores.map((store) => store.close()));
    expect(await keysOf(name)).toEqual([]);
  });

  test("one member that persists makes the store last", async () => {
    const name = uniqueName();
    const transient = await open(name, { persist: false });
    await (await open(name)).close();
    transient.set("key", 1);
    await transient.close();
    for (const key of ["meta", "log", "snapshot"]) expect(await call("PTTL", keyOf(name, key))).toBe(-1);
    expect(await agreed(await open(name, { persist: false }))).toEqual({ key: 1 });
  });
});
