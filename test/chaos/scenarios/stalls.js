import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { createHive, processes, tempFolder } from "../../support/index.js";
import { MiB, msBetween, percentile, spread } from "../figures.js";
import { createLoad } from "../load.js";

const TAKEOVER_MS = 5000;

/** Runs in the manager: it writes, and stalls before those writes can leave. */
function writeAndStall(store, { how, round, wakeFile }, { require, state }) {
  state.demoted = new Promise((resolve) => store.once("demote", resolve));
  store.set("pending", round);
  state.increment = store.increment("stalls");
  if (how === "SIGSTOP") return void process.kill(process.pid, "SIGSTOP");
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const giveUpAt = Date.now() + 60_000;
  while (!require("node:fs").existsSync(wakeFile) && Date.now() < giveUpAt) Atomics.wait(cell, 0, 0, 10);
}

/** Runs in a member: overwrites a hundred keys with `bytes` in all, and gives the milliseconds that took. */
async function writeHeavily(store, { bytes, mark }) {
  const value = Buffer.alloc(16 * 1024, mark);
  const startedAt = performance.now();
  for (let written = 0; written < bytes; written += 100 * value.length) {
    for (let n = 0; n < 100; n++) store.set(`key${n}`, value);
    await store.sync();
  }
  return performance.now() - startedAt;
}

/** Runs in a member. */
async function liveBytes(store, _, { sleep }) {
  // Buffers are freed a moment after the collection that finds them dead.
  for (let n = 0; n < 2; n++) await (globalThis.gc(), sleep(10));
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

export function stalls({ long, report }) {
  test.each(["SIGSTOP", "a blocked event loop"])(
    "a manager stalled by %s is replaced, steps down as it wakes, and its pending writes land",
    async (how) => {
      const hive = await createHive();
      const load = createLoad(hive);
      await load.add(...(await hive.start(4)));
      const takeoverMs = [];
      for (let round = 1; round <= (long ? 5 : 1); round++) {
        const manager = await hive.manager();
        const others = hive.running.filter((member) => member !== manager);
        const { term } = await manager.call("stats");
        const wakeFile = path.join(tempFolder(), "wake");
        const stalledAt = process.hrtime.bigint();
        const woken = manager.run(writeAndStall, { how, round, wakeFile });
        const times = await load.acknowledgedAfter(term, others);
        takeoverMs.push(Math.max(...times.map((at) => msBetween(stalledAt, at))));
        expect(await others[0].call("get", "pending")).not.toBe(round);

        fs.writeFileSync(wakeFile, "");
        manager.thaw();
        await woken;
        await manager.state("demoted");
        expect(await manager.state("increment")).toBe(round);
        await load.advance(5);
        await hive.sync();
        expect(await hive.manager()).not.toBe(manager);
        expect(await hive.all((store) => store.get("pending"))).toEqual(Array(4).fill(round));
      }
      await load.auditWithRestart();
      report(`manager stalled by ${how}, until every other member has a successor: ${spread(takeoverMs)}`);
      if (long) expect(Math.max(...takeoverMs)).toBeLessThan(TAKEOVER_MS);
    },
  );

  test("a member frozen under heavy writes costs the manager no memory, holds nobody up, and catches up", async () => {
    const hive = await createHive({ launcher: processes({ execArgv: ["--expose-gc"] }) });
    const [manager, writer, sleeper] = await hive.start(3);
    const { term } = await manager.call("stats");
    const stepBytes = 40 * MiB;
    const steps = long ? 25 : 4;
    const awakeMs = [];
    for (let n = 0; n < (long ? 10 : 1); n++)
      awakeMs.push(await writer.run(writeHeavily, { bytes: stepBytes, mark: 0 }));
    await hive.sync();
    const before = await manager.run(liveBytes);

    sleeper.frozen = true;
    const call = sleeper.run((store) => {
      const count = store.increment("count");
      process.kill(process.pid, "SIGSTOP");
      return count;
    });
    const frozenMs = [];
    const growth = [];
    for (let mark = 1; mark <= steps; mark++) {
      frozenMs.push(await writer.run(writeHeavily, { bytes: stepBytes, mark }));
      growth.push((await manager.run(liveBytes)) - before);
    }
    expect(Math.max(...growth)).toBeLessThan(24 * MiB);

    sleeper.thaw();
    expect(await call).toBe(1);
    await hive.sync();
    const view = (store) => [store.stats().term, store.get("count"), store.values("key").map((value) => value[0])];
    expect(await hive.all(view)).toEqual(Array(3).fill([term, 1, Array(100).fill(steps)]));

    const [awake, frozen] = [awakeMs, frozenMs].map((ms) => stepBytes / MiB / (percentile(ms, 0.5) / 1000));
    report(`${(steps * stepBytes) / MiB} MiB written past a frozen member`);
    report(`  the manager grew by at most ${(Math.max(...growth) / MiB).toFixed(1)} MiB`);
    report(`  writes ran at ${frozen.toFixed(0)} MiB/s, against ${awake.toFixed(0)} MiB/s with it awake`);
    if (long) expect(frozen).toBeGreaterThan(awake / 2);
  });

  test("members that were all frozen together wake as one store", async () => {
    const hive = await createHive();
    const load = createLoad(hive);
    const members = await hive.start(3);
    await load.add(...members);
    const { term } = await members[0].call("stats");
    for (const member of members) member.freeze();
    // The fault is time itself: longer than a manager may stall.
    await new Promise((resolve) => setTimeout(resolve, long ? 12_000 : 3500));
    for (const member of members.toReversed()) member.thaw();
    await load.advance(5);
    await load.audit();
    expect(await hive.all((store) => store.stats().term)).toEqual([term, term, term]);
  });
}
