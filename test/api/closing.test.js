import { describe, expect, test, vi } from "vitest";
import { createGate, createStore, openPeer, openStore, storageError, until } from "../support/index.js";

describe("close", () => {
  test("saves writes made before the first connection", async () => {
    const store = createStore();
    store.set("key", 1);
    await store.close();
    expect((await openPeer(store)).get("key")).toBe(1);
  });

  test("is safe to call twice, and emits close once", async () => {
    const store = await openStore();
    const onClose = vi.fn();
    store.on("close", onClose);
    await Promise.all([store.close(), store.close()]);
    await store.close();
    expect(onClose).toHaveBeenCalledOnce();
  });

  test("is also Symbol.asyncDispose", async () => {
    const store = await openStore();
    await store[Symbol.asyncDispose]();
    expect(store.closed).toBe(true);
  });

  test("lets calls that are on their way finish", async () => {
    const store = await openStore();
    const [count] = await Promise.all([store.increment("count"), store.close()]);
    expect(count).toBe(1);
  });

  test("rejects a lock's waiter and aborts its holder", async () => {
    const store = await openStore();
    const peer = await openPeer(store);
    const held = createGate();
    const release = createGate();
    const holding = store.lock("job", ({ signal }) => (held.open(signal), release));
    const signal = await held;
    const waiting = expect(peer.lock("job", () => {})).rejects.toThrow(storageError("ERR_CLOSED"));
    await peer.close();
    await waiting;
    await store.close();
    expect(signal.aborted).toBe(true);
    release.open();
    await Promise.allSettled([holding]);
  });

  test("makes every later call fail with ERR_CLOSED", async () => {
    const store = await openStore();
    await store.close();
    const closed = storageError("ERR_CLOSED");
    const listener = () => 1;
    for (const method of ["get", "view", "has", "set", "delete", "keys", "values", "entries", "size", "clear"]) {
      expect(() => store[method]("key", 1), method).toThrow(closed);
    }
    for (const method of ["ttl", "expire", "publish"]) expect(() => store[method]("key", 1), method).toThrow(closed);
    for (const method of ["watch", "subscribe"]) expect(() => store[method]("key", listener), method).toThrow(closed);
    for (const method of ["sync", "flush", "increment", "setIfAbsent"]) {
      await expect(store[method]("key", 1), method).rejects.toThrow(closed);
    }
    for (const method of ["update", "getOrSet", "lock"]) {
      await expect(store[method]("key", listener), method).rejects.toThrow(closed);
    }
  });
});

describe("connection events", () => {
  function record(store) {
    const events = [];
    for (const name of ["connect", "disconnect", "promote", "demote", "close"]) store.on(name, () => events.push(name));
    return events;
  }

  test("a handle alone connects and is promoted, then steps down and closes", async () => {
    const store = createStore();
    const events = record(store);
    await store.sync();
    await until(() => events.length >= 2);
    expect(events.splice(0).sort()).toEqual(["connect", "promote"]);
    await store.close();
    expect(events).toContain("demote");
    expect(events.at(-1)).toBe("close");
  });

  test("a second handle connects, and is promoted only when the first closes", async () => {
    const first = await openStore();
    const second = createStore({ path: first.path });
    const events = record(second);
    await second.sync();
    expect(events).toEqual(["connect"]);
    await first.close();
    await until(() => events.includes("promote") && second.connected);
    expect(events.filter((name) => name !== "promote")).toEqual(["connect", "disconnect", "connect"]);
  });
});

test("several stores in one process stay apart", async () => {
  const first = await openStore({ name: "one" });
  const stores = [first, await openStore({ name: "two", path: first.path }), await openStore({ name: "one" })];
  for (const [index, store] of stores.entries()) store.set(`key${index}`, index);
  await Promise.all(stores.map((store) => store.flush()));
  await first.destroy();
  await Promise.all(stores.slice(1).map((store) => store.sync()));
  expect(stores.slice(1).map((store) => store.keys())).toEqual([["key1"], ["key2"]]);
  expect(stores.slice(1).map((store) => store.members().length)).toEqual([1, 1]);
});
