import { describe, expect, test } from "vitest";
import { createHive } from "../support/index.js";
import { everySetup } from "./support.js";

const ATTEMPTS = 4;

/**
 * Gives the result of `work(a, b, newcomer)`, done while the manager was stopped and before anyone took over. On a
 * loaded machine a takeover can come first. That proves nothing, so the scenario starts again.
 */
async function withStoppedManager(environment, work) {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const hive = await createHive(environment, { timeout: 30_000 });
    const [[manager, a, b], newcomer] = await Promise.all([hive.start(3), hive.spawn()]);
    const { term } = await a.call("stats");
    manager.freeze();
    const result = await work(a, b, newcomer);
    const untouched = await hive.all((store, term) => store.stats().term === term && !store.isManager, term);
    await hive.killAll();
    if (untouched.every(Boolean)) return result;
  }
  throw new Error(`In each of ${ATTEMPTS} attempts the work ended only after a takeover`);
}

/** Leaves `holder` in the lock and `waiter` in its queue. `tokens` resolves to both tokens once the waiter has had it. */
async function queueForLock(holder, waiter) {
  const first = await holder.run(
    (store, _, { gate }) =>
      new Promise((resolve) => void store.lock("job", ({ token }) => (resolve(token), gate("release")))),
  );
  await waiter.run((store, _, { state }) => {
    state.granted = store.lock("job", ({ token }) => token);
    return store.sync();
  });
  return { tokens: waiter.state("granted").then((second) => [first, second]) };
}

describe.each(everySetup)("with the manager stopped (%s)", (_, environment) => {
  test("writes, atomics, loads, watchers, a lock handover and a join need no takeover", async () => {
    const { tokens, ...results } = await withStoppedManager(environment, async (a, b, newcomer) => {
      await b.run((store, _, { state }) => {
        state.change = new Promise((resolve) => store.watch("plain", ({ value }) => resolve(value)));
        state.message = new Promise((resolve) => store.subscribe("news", resolve));
        return store.sync();
      });
      await a.run((store) => (store.set("plain", "written"), store.publish("news", "sent"), store.sync()));
      const heard = [await b.state("change"), await b.state("message")];

      const both = async (fn) => (await Promise.all([a.run(fn), b.run(fn)])).sort();
      const counts = await both((store) => store.increment("count"));
      const winners = await both((store) => store.setIfAbsent("winner", process.pid));
      const updates = await both((store) => store.update("doubled", (n) => (n ?? 1) * 2));
      const loads = await both((store) => store.getOrSet("loaded", () => store.increment("loaders")));

      const { tokens } = await queueForLock(a, b);
      await a.open("release");
      await tokens;

      const joined = await newcomer.run(async (store) => {
        await store.sync();
        return [store.get("plain"), await store.increment("count"), store.members().length];
      });
      return { heard, counts, winners, updates, loads, joined, tokens: await tokens };
    });

    expect(results).toEqual({
      heard: ["written", "sent"],
      counts: [1, 2],
      winners: [false, true],
      updates: [2, 4],
      loads: [1, 1],
      joined: ["written", 3, 4],
    });
    expect(tokens[1]).toBeGreaterThan(tokens[0]);
  });

  test("a waiter takes the lock of a killed holder", async () => {
    const [first, second] = await withStoppedManager(environment, async (holder, waiter, newcomer) => {
      await newcomer.kill();
      const { tokens } = await queueForLock(holder, waiter);
      await holder.kill();
      return tokens;
    });
    expect(second).toBeGreaterThan(first);
  });
});
