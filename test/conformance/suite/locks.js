import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { createHive, storageError } from "../../support/index.js";
import { agreedData, ascending, range, testAcrossFailover, testFreezing } from "./scenarios.js";

/** Asks for the lock, and holds it until the gate "release" opens. `state.held` has the signal and the token. */
function ask(member, options = { timeout: 50_000 }) {
  return member.run(
    (store, options, { gate, state }) => store.lock("job", (held) => ((state.held = held), gate("release")), options),
    options,
  );
}

const heldToken = (member) => member.until((store, _, { state }) => state.held && [state.held.token]).then(([n]) => n);
const hasHeld = (member) => member.run((store, _, { state }) => state.held !== undefined);
const isAborted = (member) => member.run((store, _, { state }) => state.held.signal.aborted);

/** The first member holds the lock, and the others wait in order. */
async function queueUp([holder, ...waiters]) {
  const calls = [ask(holder)];
  const token = await heldToken(holder);
  for (const waiter of waiters) {
    calls.push(ask(waiter));
    await waiter.call("sync");
  }
  return { calls, token };
}

export function locks(environment) {
  const scenario = (title, count, body) => testAcrossFailover(environment, title, { count }, body);

  scenario("holders never overlap, and each sees the last one's writes", 4, async ({ hive, workers, disturb }) => {
    // The file is a witness outside the store.
    const file = path.join(hive.folder, "turns.txt");
    async function takeTurns(store, file, { gate, require, sleep }) {
      const { appendFileSync } = require("node:fs");
      for (let n = 0; n < 25; n++) {
        if (n === 20) await gate("disturbed");
        await store.lock("job", async ({ token }) => {
          appendFileSync(file, `${token}\n`);
          const count = store.get("count");
          await sleep(1);
          store.set("count", count + 1);
          appendFileSync(file, `${token}\n`);
        });
      }
    }
    const running = workers.map((worker) => worker.run(takeTurns, file));
    await workers[0].until((store) => store.get("count") > 10);
    await disturb();
    await Promise.all([...workers.map((worker) => worker.open("disturbed")), ...running]);

    const tokens = fs.readFileSync(file, "utf8").trim().split("\n").map(Number);
    expect(tokens).toEqual(ascending(tokens));
    expect(new Set(tokens).size).toBe(100);
    expect(await agreedData(hive)).toEqual({ count: 100 });
  });

  scenario("a living holder keeps it, then first come is first served", 4, async ({ hive, workers, disturb }) => {
    const { calls } = await queueUp(workers);
    await disturb();
    for (const [turn, worker] of workers.entries()) {
      await heldToken(worker);
      await hive.sync();
      expect(await Promise.all(workers.map(hasHeld))).toEqual(range(4).map((index) => index <= turn));
      expect(await isAborted(worker)).toBe(false);
      await worker.open("release", turn);
    }
    expect(await Promise.all(calls)).toEqual(range(4));
  });

  scenario("a dead holder loses it, and a dead waiter is passed over", 3, async ({ workers, disturb }) => {
    const { token } = await queueUp(workers);
    await Promise.all([disturb(), workers[0].kill(), workers[1].kill()]);
    expect(await heldToken(workers[2])).toBeGreaterThan(token);
  });

  test("a manager that dies holding it loses it", async () => {
    const hive = await createHive(environment);
    const [manager, waiter] = await hive.start(2);
    const { token } = await queueUp([manager, waiter]);
    await manager.kill();
    expect(await heldToken(waiter)).toBeGreaterThan(token);
  });

  test("it is free, and its token still grows, after all were killed", async () => {
    const hive = await createHive(environment);
    const { token } = await queueUp([await hive.join()]);
    await hive.killAll();
    expect((await queueUp([await hive.join()])).token).toBeGreaterThan(token);
  });

  testFreezing(environment, "a long-frozen holder loses it, learns so as it wakes, and is a member again", async () => {
    const hive = await createHive(environment);
    const [, holder, waiter] = await hive.start(3);
    await holder.run(
      (store, _, { state }) => void store.on("error", (error) => (state.errors ??= []).push(error.message)),
    );
    const { calls, token } = await queueUp([holder, waiter]);
    const working = holder.run(async (store, _, { sleep, state }) => {
      // As careful work does: it looks at the signal before each step.
      let lastStepAt = 0;
      for (let now = Date.now(); !state.held.signal.aborted; now = Date.now()) {
        lastStepAt = now;
        await sleep(5);
      }
      return lastStepAt;
    });
    await holder.call("sync");
    holder.freeze();
    expect(await heldToken(waiter)).toBeGreaterThan(token);
    const takenAt = Date.now();
    expect(await waiter.call("members")).toHaveLength(2);

    holder.thaw();
    expect(await working).toBeLessThan(takenAt);
    // Its late release must not free the lock under the new holder.
    await holder.open("release", "done");
    expect(await calls[0]).toBe("done");
    expect((await holder.state("errors")).filter((text) => text.includes('lock "job" is lost'))).toHaveLength(1);
    await holder.run((store) => (store.set("awake", true), store.sync()));
    await expect(ask(holder, { timeout: 100 })).rejects.toThrow(storageError("ERR_TIMEOUT"));
    expect(await isAborted(waiter)).toBe(false);
    expect(await agreedData(hive)).toEqual({ awake: true });
    expect(await waiter.call("members")).toHaveLength(3);
  });

  scenario("a waiter that timed out never gets it later", 3, async ({ hive, workers, disturb }) => {
    const [holder, impatient, patient] = workers;
    await queueUp([holder]);
    const giving = ask(impatient, { timeout: 100 });
    await disturb();
    await expect(giving).rejects.toThrow(storageError("ERR_TIMEOUT"));
    void ask(patient);
    await holder.open("release");
    await heldToken(patient);
    await patient.open("release");
    await hive.sync();
    expect(await hasHeld(impatient)).toBe(false);
  });

  test("locks, loads and members are not entries: never listed, evicted or cleared", async () => {
    const hive = await createHive(environment, { maxSize: 1 });
    const [holder, other] = await hive.start(2);
    await queueUp([holder, other]);
    void holder.run((store, _, { gate }) => store.getOrSet("slow", () => gate("never")));
    expect(await agreedData(hive)).toEqual({});
    expect(await other.call("stats")).toMatchObject({ entries: 0, bytes: 0 });

    await other.run((store) => (["a", "b", "c"].forEach((key) => store.set(key, 1)), store.clear()));
    await hive.sync();
    expect([await isAborted(holder), await hasHeld(other)]).toEqual([false, false]);
    expect(await other.call("members")).toHaveLength(2);
  });
}
