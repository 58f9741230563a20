import { expect, test } from "vitest";
import { createHive, until } from "../../support/index.js";

export function unstorage(environment) {
  async function start(options) {
    const hive = await createHive(environment);
    const workers = await hive.start(2);
    await hive.all((storage, options, { require, state }) => {
      state.items = require("unstorage").createStorage();
      state.items.mount("data", require("hivemap/unstorage").default({ storage, ...options }));
    }, options);
    for (const worker of workers) {
      worker.items = (method, ...args) =>
        worker.run((store, { method, args }, { state }) => state.items[method](...args), { method, args });
    }
    return workers;
  }

  test("items, raw values, keys and clear are shared, and keep to their prefix", async () => {
    const [a, b] = await start();
    await a.call("set", "other", 1);
    const values = { "data:a.b": { n: [1] }, "data:users:__proto__": "text", "data:users:7": 0, "data:usersx": false };
    for (const [key, value] of Object.entries(values)) {
      await a.items("setItem", key, value);
      expect([await b.items("hasItem", key), await b.items("getItem", key)]).toEqual([true, value]);
    }
    expect((await b.items("getKeys")).sort()).toEqual(Object.keys(values).sort());
    expect((await b.items("getKeys", "data/users")).sort()).toEqual(["data:users:7", "data:users:__proto__"]);

    for (const raw of [Buffer.from([0, 255]), Uint8Array.of(1), "123", Uint8Array.of(2).buffer]) {
      await a.items("setItemRaw", "data:raw", raw);
      expect(await b.items("getItemRaw", "data:raw")).toEqual(raw instanceof ArrayBuffer ? Buffer.from([2]) : raw);
    }
    await b.items("removeItem", "data:raw");
    expect([await a.items("hasItem", "data:raw"), await a.items("getItem", "data:raw")]).toEqual([false, null]);
    await b.items("clear", "data");
    expect([await a.items("getKeys"), await a.call("keys")]).toEqual([[], ["other"]]);
  });

  test("TTLs are seconds", async () => {
    const [a, b] = await start({ ttl: 3600 });
    await a.items("setItem", "data:default", 1);
    await a.items("setItemRaw", "data:own", Buffer.from([1]), { ttl: 7200 });
    await a.items("setItem", "data:none", 1, { ttl: 0 });
    await a.items("setItem", "data:short", 1, { ttl: 0.1 });
    expect((await b.items("getMeta", "data:default")).ttl).toBeCloseTo(3600, -2);
    expect(await b.call("ttl", ["unstorage:own"])).toBeCloseTo(7_200_000, -5);
    expect(await b.call("ttl", ["unstorage:none"])).toBe(Infinity);
    await until(async () => !(await b.items("hasItem", "data:short")));
  });

  test("watch reports the changes of every process, until dispose, which leaves the handle open", async () => {
    const [a, b] = await start();
    await b.run(async (store, _, { state }) => {
      state.events = [];
      await state.items.watch((event, key) => state.events.push(`${event} ${key}`));
    });
    await a.call("set", "other", 1);
    await a.items("setItem", "data:a:b", 1);
    await b.items("removeItem", "data:a:b");
    await a.items("setItem", "data:short", 1, { ttl: 0.5 });
    const events = ["update data:a:b", "remove data:a:b", "update data:short", "remove data:short"];
    await expect.poll(() => b.state("events"), { timeout: 30_000 }).toEqual(events);

    await b.items("dispose");
    await a.items("setItem", "data:late", 1);
    await b.call("sync");
    expect(await b.state("events")).toEqual(events);
  });
}
