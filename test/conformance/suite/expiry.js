import { expect, test } from "vitest";
import { createHive, sleep } from "../../support/index.js";
import { agreedData, range, testAcrossFailover } from "./scenarios.js";

export function expiry(environment) {
  test("a field expires everywhere, and its entry stays", async () => {
    const hive = await createHive(environment);
    const [, writer] = await hive.start(2);
    await writer.run((store) => {
      store.set("user", { name: "Ann" }, 600_000);
      store.set("user.token", "t0", 100);
      return store.sync();
    });
    await hive.sync();
    for (const member of hive.running) {
      await member.until((store) => !store.has("user.token"));
      expect(await member.call("get", "user")).toEqual({ name: "Ann" });
      expect(await member.call("ttl", "user.name")).toBeLessThan(600_000);
    }
  });

  test("a deadline passes while no process runs", async () => {
    const hive = await createHive(environment);
    const first = await hive.join();
    await first.run((store) => (store.set("brief", 1, 200), store.set("lasting", 2), store.sync()));
    await hive.killAll();
    await sleep(200);
    await hive.join();
    expect(await agreedData(hive)).toEqual({ lasting: 2 });
  });

  test("writes that reach the log after their TTLs have ended, and after a sweep, are gone too", async () => {
    const hive = await createHive(environment);
    const [, writer] = await hive.start(2);
    const seen = await writer.run(async (store) => {
      let ttl = 250;
      // Until the writes are made in time.
      do {
        ttl *= 2;
        for (const key of ["kept", "above"]) store.set(key, { a: 1 }, ttl);
        store.set("below", { b: 1 });
        store.set("below.a", 1, ttl);
        await store.sync();
      } while (store.ttl("kept") < ttl / 2);
      store.set("kept", 2, { keepTtl: true });
      store.set("above.b", 2);
      store.set("below", { a: 2, b: 2 }, { keepTtl: true });
      const seen = store.values();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ttl + 500);
      return seen;
    });
    expect(seen).toEqual([2, { a: 1, b: 2 }, { a: 2, b: 2 }]);
    expect(await agreedData(hive)).toEqual({ below: { b: 2 } });
  });

  test.each(["get", "view"])("a key that only one worker reads with %s is not evicted by another", async (method) => {
    const hive = await createHive(environment, { maxSize: 5 });
    const [, reader, writer] = await hive.start(3);
    await writer.run((store) => (store.set("hot", "kept"), store.set("checked", 1)));
    await hive.sync();
    for (let n = 0; n < 15; n++) {
      await reader.run((store, method) => (store[method]("hot"), store.has("checked"), store.sync()), method);
      await writer.run((store, n) => store.sync().then(() => (store.set(`cold${n}`, n), store.sync())), n);
    }
    expect(await agreedData(hive)).toEqual({ hot: "kept", cold11: 11, cold12: 12, cold13: 13, cold14: 14 });
  });

  test("reads count as use though the reader never syncs", async () => {
    const hive = await createHive(environment, { maxSize: 20 });
    const [, reader, writer] = await hive.start(3);
    await writer.call("set", "hot", "kept");
    await hive.sync();
    await reader.run((store) => void setInterval(() => store.get("hot"), 5));
    // Unless the reads count, the key goes at the twentieth write, a second from now.
    for (let n = 0; n < 25; n++) {
      await writer.call("set", `cold${n}`, n);
      await reader.run((store, _, { sleep }) => sleep(50));
    }
    expect(await agreedData(hive)).toHaveProperty("hot", "kept");
  });

  testAcrossFailover(
    environment,
    "racing writers keep maxSize, and end with the same entries",
    { count: 3, options: { maxSize: 50 } },
    async ({ hive, workers, disturb }) => {
      async function fill(store, id, { sleep }) {
        let largest = 0;
        for (let n = 0; n < 500; n++) {
          store.set(`worker${id}:${n}`, n);
          largest = Math.max(largest, store.size());
          if (n % 10 === 0) await sleep(1);
        }
        return largest;
      }
      const filling = workers.map((worker, id) => worker.run(fill, id));
      await workers[0].until((store) => store.stats().evictions > 0);
      await disturb();
      expect(await Promise.all(filling)).toEqual([50, 50, 50]);
      const { length } = Object.keys(await agreedData(hive));
      expect(length).toBeGreaterThan(0);
      expect(length).toBeLessThanOrEqual(50);
    },
  );

  test("sync() behind a racing writer commits the evictions that the race calls for", async () => {
    const hive = await createHive(environment, { maxSize: 50 });
    const [, ...writers] = await hive.start(3);
    async function fill(store, prefix) {
      for (let n = 0; n < 50; n++) store.set(`${prefix}:${n}`, n);
      await store.sync();
      return store.stats().pendingWrites;
    }
    for (const round of range(20)) {
      expect(await Promise.all(writers.map((writer, id) => writer.run(fill, `${round}:${id}`)))).toEqual([0, 0]);
      const [first, ...others] = await hive.all((store) => store.sync().then(() => store.keys().sort()));
      expect(first).toHaveLength(50);
      expect(others).toEqual([first, first]);
    }
  });

  test("an entry that outgrows maxBytes in the log goes alone", async () => {
    const hive = await createHive(environment, { maxBytes: 10_000 });
    const [, writer] = await hive.start(2);
    await writer.run(async (store) => {
      const text = "x".repeat(6000);
      for (let n = 0; n < 100; n++) store.set(`small${n}`, n);
      const ways = [
        () => store.update("big.b", () => text),
        () => store.setIfAbsent("big.b", text),
        () => store.getOrSet("big.b", () => text),
      ];
      for (const grow of ways) {
        store.set("big.a", text);
        await grow();
        await store.sync();
      }
    });
    expect(Object.keys(await agreedData(hive))).toEqual(range(100).map((n) => `small${n}`));
  });

  test("racing writers keep maxBytes", async () => {
    const hive = await createHive(environment, { maxBytes: 20_000 });
    await hive.start(3);
    await hive.all((store) => {
      for (let n = 0; n < 100; n++) store.set(`${process.pid}:${n}`, "x".repeat(1000));
    });
    expect(await agreedData(hive)).not.toEqual({});
    for (const { bytes } of await hive.all((store) => store.stats())) expect(bytes).toBeLessThanOrEqual(20_000);
  });
}
