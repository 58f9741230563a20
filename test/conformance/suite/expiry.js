import { expect, test } from "vitest";
import { createHive, sleep } from "../../support/index.js";
import { agreedData, testAcrossFailover } from "./scenarios.js";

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
