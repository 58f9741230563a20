import { expect, test } from "vitest";
import { createHive, storageError } from "../../support/index.js";
import { agreedData, ascending, range, testAcrossFailover } from "./scenarios.js";

/**
 * Each worker calls `step(store, n, id)` for n from 0 to `count`, `width` calls at a time, and the manager is disturbed
 * on the way: the last calls wait for that. Resolves to each worker's results.
 */
async function hammer({ workers, disturb }, { count, width = 1 }, step) {
  async function loop(store, { id, count, width, source }, { gate, state }) {
    const step = (0, eval)(source);
    const results = [];
    state.started = 0;
    async function lane() {
      while (state.started < count) {
        const n = state.started++;
        if (n >= count * 0.9) await gate("disturbed");
        results[n] = await step(store, n, id);
      }
    }
    await Promise.all(Array.from({ length: width }, lane));
    return results;
  }
  const running = workers.map((worker, id) => worker.run(loop, { id, count, width, source: String(step) }));
  await workers[0].until((store, count, { state }) => state.started > count / 10, count);
  await disturb();
  await Promise.all(workers.map((worker) => worker.open("disturbed")));
  return Promise.all(running);
}

export function atomic(environment) {
  testAcrossFailover(environment, "4,000 increments give 4,000 distinct numbers", { count: 4 }, async (scenario) => {
    const [first] = scenario.workers;
    await first.call("increment", "count", 0, { ttl: 600_000 });
    const ttlBefore = await first.call("ttl", "count");

    const increment = (store) => store.increment("count", 1, { ttl: 900_000 });
    const results = await hammer(scenario, { count: 1000, width: 5 }, increment);

    expect(ascending(results.flat())).toEqual(range(4000, 1));
    expect(await agreedData(scenario.hive)).toEqual({ count: 4000 });
    const ttlAfter = await first.call("ttl", "count");
    expect(ttlAfter).toBeLessThanOrEqual(ttlBefore);
    expect(ttlAfter).toBeGreaterThan(ttlBefore - 60_000);
  });

  testAcrossFailover(environment, "increment leaves a non-number", { count: 2 }, async ({ hive, workers, disturb }) => {
    await workers[0].run((store) => (store.set("count", "seven"), store.sync()));
    await disturb();
    await expect(workers[1].call("increment", "count")).rejects.toThrow(storageError("ERR_NOT_A_NUMBER"));
    expect(await agreedData(hive)).toEqual({ count: "seven" });
  });

  testAcrossFailover(environment, "setIfAbsent has one winner", { count: 4 }, async (scenario) => {
    const won = await hammer(scenario, { count: 200 }, (store, n, id) => store.setIfAbsent(`seat${n}`, id));
    const data = await agreedData(scenario.hive);
    const winners = range(200).map((n) => range(4).filter((id) => won[id][n]));
    expect(winners).toEqual(range(200).map((n) => [data[`seat${n}`]]));
  });

  testAcrossFailover(environment, "update on one hot path loses nothing", { count: 4 }, async (scenario) => {
    const append = (store, n, id) => store.update("hot.list", (list) => [...(list ?? []), [id, n]]).then(() => true);
    await hammer(scenario, { count: 50 }, append);
    const { list } = (await agreedData(scenario.hive)).hot;
    for (const id of range(4)) expect(list.filter(([by]) => by === id).map(([, n]) => n)).toEqual(range(50));
  });

  test("update starves nobody: a slow worker gets through while fast ones never pause", async () => {
    const hive = await createHive(environment);
    const members = await hive.start(4);
    const slow = members.pop();
    const hammering = members.map((member) =>
      member.run(async (store) => {
        let count = 0;
        for (; !store.has("done"); count++) await store.update("hot", (n) => n + 1);
        return count;
      }),
    );
    await slow.until((store) => store.get("hot") > 10);
    await slow.run(async (store) => {
      function slowly(n) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
        return n + 1;
      }
      for (let n = 0; n < 5; n++) await store.update("hot", slowly);
      store.set("done", true);
    });
    const total = (await Promise.all(hammering)).reduce((sum, count) => sum + count, 5);
    expect((await agreedData(hive)).hot).toBe(total);
  });

  testAcrossFailover(environment, "update sees null after a delete", { count: 2 }, async ({ workers, disturb }) => {
    await workers[0].run((store) => (store.set("key", "old"), store.sync()));
    await workers[1].run((store) => (store.delete("key"), store.sync()));
    await disturb();
    expect(await workers[0].run((store) => store.update("key", (saw) => ({ saw })))).toEqual({ saw: null });
  });
}
