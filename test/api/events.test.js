import { describe, expect, test, vi } from "vitest";
import { fakeClock, openPeer, openStore, storageError, until } from "../support/index.js";

function watched(store, path) {
  const events = [];
  store.watch(path, (event) => events.push(event));
  return events;
}

const brief = (events) => events.map(({ type, path }) => `${type} ${path.join(".")}`);

describe("watch", () => {
  test("reports committed changes, and whose they are", async () => {
    const store = await openStore();
    const peer = await openPeer(store);
    const events = watched(store, []);
    store.set("user.tags[0]", { id: 1 });
    expect(events).toEqual([]);
    await store.sync();
    peer.delete("user");
    await peer.sync();
    await store.sync();
    expect(events).toEqual([
      { type: "set", path: ["user", "tags", "0"], value: { id: 1 }, local: true },
      { type: "delete", path: ["user"], value: null, local: false },
    ]);
  });

  test("reports changes at, above and below its path, and no others", async () => {
    const store = await openStore();
    const events = watched(store, "a.b");
    for (const path of ["a", "a.b", "a.b.c", "a.bc", "a.c", "ab", ["a.b"]]) store.set(path, {});
    await store.sync();
    expect(brief(events)).toEqual(["set a", "set a.b", "set a.b.c"]);
  });

  test.each([[[]], ["hits"], ["hits.below"]])(
    "reports each of a burst of increments to a watcher of %j",
    async (path) => {
      const store = await openStore();
      const events = watched(store, path);
      await Promise.all([1, 2, 3, 4].map(() => store.increment("hits")));
      await store.sync();
      expect(events.map((event) => event.value)).toEqual([1, 2, 3, 4]);
    },
  );

  test("gives each change the value it set, as a copy", async () => {
    const store = await openStore();
    const events = watched(store, "user");
    store.set("user", { n: 1 });
    store.set("user.n", 2);
    store.set("user", { n: 3 });
    await store.sync();
    expect(events.map((event) => event.value)).toEqual([{ n: 1 }, 2, { n: 3 }]);
    events[2].value.n = 4;
    expect(store.get("user.n")).toBe(3);
  });

  test("reports what awaited calls write", async () => {
    const store = await openStore();
    const events = watched(store, []);
    await store.increment("a", 5);
    await store.increment("a", 5);
    await store.setIfAbsent("b", 1);
    await store.update("b", (n) => n + 1);
    await store.getOrSet("c", () => 3);
    await store.sync();
    expect(events.map(({ path, value }) => `${path}=${value}`)).toEqual(["a=5", "a=10", "b=1", "b=2", "c=3"]);
  });

  test("is silent when no value changes", async () => {
    const store = await openStore();
    store.set("key", 1);
    await store.sync();
    const events = watched(store, []);
    store.delete("nothing");
    store.expire("key", 60_000);
    store.publish("key", 1);
    await store.setIfAbsent("key", 2);
    await store.update("key", () => undefined);
    await store.lock("key", () => {});
    await store.sync();
    expect(events).toEqual([]);
  });

  test("reports clear as one delete for each entry", async () => {
    const store = await openStore();
    for (const key of ["a1", "a2", "b"]) store.set(key, 1);
    await store.sync();
    const events = watched(store, []);
    store.clear("a");
    await store.sync();
    expect(brief(events).sort()).toEqual(["delete a1", "delete a2"]);
  });

  test("reports eviction and expiry", async () => {
    const advance = fakeClock();
    const store = await openStore({ maxSize: 1 });
    const events = watched(store, []);
    store.set("old", 1);
    store.set("user.token", "t0", 50);
    await store.sync();
    advance(50);
    await until(() => events.length >= 4);
    expect(events.filter((event) => event.type !== "set")).toMatchObject([
      { type: "evict", path: ["old"], value: null },
      { type: "expire", path: ["user", "token"], value: null },
    ]);
  });

  test("stops for that one call only, also from within the listener", async () => {
    const store = await openStore();
    const shared = vi.fn();
    const stop = store.watch("key", shared);
    store.watch("key", shared);
    stop();
    stop();
    const once = vi.fn(() => stopOnce());
    const stopOnce = store.watch("key", once);
    store.set("key", 1);
    store.set("key", 2);
    await store.sync();
    expect([shared.mock.calls.length, once.mock.calls.length]).toEqual([2, 1]);
  });

  test("a thousand watchers hear only their own key", async () => {
    const store = await openStore();
    const heard = [];
    for (let index = 0; index < 1000; index++) store.watch(`key${index}`, () => heard.push(index));
    store.set("other", 1);
    store.set("key500", 1);
    await store.sync();
    expect(heard).toEqual([500]);
  });
});

describe("channels", () => {
  test("a subscriber hears its own handle's messages, on its channel, until it stops", async () => {
    const store = await openStore();
    const heard = [];
    const stop = store.subscribe("news.eu", (message) => heard.push(message));
    const message = { n: 1 };
    store.publish("news.eu", message);
    message.n = 2;
    store.publish("news", "another channel");
    await store.sync();
    stop();
    store.publish("news.eu", "too late");
    await store.sync();
    expect(heard).toEqual([{ n: 1 }]);
    expect(store.keys()).toEqual([]);
  });

  test("a subscriber sees the writes made before the message", async () => {
    const store = await openStore();
    const peer = await openPeer(store);
    const seen = [];
    peer.subscribe("ready", () => seen.push(peer.get("report")));
    store.set("report", "done");
    store.publish("ready", null);
    await until(() => seen.length > 0);
    expect(seen).toEqual(["done"]);
  });

  test("bad arguments are refused", async () => {
    const store = await openStore();
    expect(() => store.publish({}, 1)).toThrow(storageError("ERR_INVALID_ARGUMENT", /channel/));
    expect(() => store.publish("news", () => {})).toThrow(storageError("ERR_INVALID_VALUE"));
    expect(() => store.subscribe("news")).toThrow(storageError("ERR_INVALID_ARGUMENT", /function/));
    expect(() => store.watch("key")).toThrow(storageError("ERR_INVALID_ARGUMENT", /function/));
    expect(() => store.watch(null, () => {})).toThrow(storageError("ERR_INVALID_PATH"));
  });
});

test.each([
  ["watcher", "watch", "set"],
  ["subscriber", "subscribe", "publish"],
])("a %s that throws or rejects is reported, and the next still hears", async (_, listen, send) => {
  const store = await openStore();
  const errors = [];
  store.on("error", (error) => errors.push(error.cause ?? error));
  const next = vi.fn();
  store[listen]("key", () => {
    throw new Error("thrown");
  });
  store[listen]("key", () => Promise.reject(new Error("rejected")));
  store[listen]("key", next);
  store[send]("key", 1);
  await until(() => errors.length >= 2);
  expect(errors.map((error) => error.message).sort()).toEqual(["rejected", "thrown"]);
  expect(next).toHaveBeenCalledOnce();
});

test("changing what members() returned changes nothing", async () => {
  const store = await openStore({ metadata: { role: "web" } });
  Reflect.set(store.members()[0].metadata, "role", "changed");
  expect(store.members()[0].metadata).toEqual({ role: "web" });
});
