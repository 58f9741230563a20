import { describe, expect, test } from "vitest";
import { createHive, openStore, tempFolder } from "../support/index.js";
import { everySetup, runOn, storeOfSize } from "./support.js";

describe.each(everySetup)("a read before the first sync() (%s)", (_, environment) => {
  test("loads what running members hold, and of killed ones only a persistent store", async () => {
    const hive = await createHive(environment);
    const [first, second, third] = await Promise.all([hive.join(), hive.spawn(), hive.spawn()]);
    await first.run(async (store) => {
      store.set("in the snapshot", 1);
      await store.flush();
      store.set("in the log", 2);
      await store.sync();
    });
    const read = (store) => Object.fromEntries(store.entries());
    const all = { "in the snapshot": 1, "in the log": 2 };
    expect(await second.run(read)).toEqual(all);

    await Promise.all([first.kill(), second.kill()]);
    expect(await third.run(read)).toEqual(environment.options?.persist === false ? {} : all);
  });
});

test("three runs that each add to a list leave three items", async () => {
  const path = tempFolder();
  for (const run of [1, 2, 3]) {
    const result = await runOn(path, `const s = open(); s.set("list", [...(s.get("list") ?? []), ${run}]);`);
    expect(result).toMatchObject({ code: 0, stderr: "" });
  }
  expect((await openStore({ path })).get("list")).toEqual([1, 2, 3]);
});

test("the first read loads a store of 40 MiB, with no warning", async () => {
  const result = await runOn(await storeOfSize(40), `console.log(String(open().get("39")?.at(-1)));`);
  expect(result).toMatchObject({ code: 0, stdout: "39\n", stderr: "" });
});

test("past 64 MiB each handle answers from what it holds and warns once, and sync() lets the loop turn", async () => {
  const { stdout } = await runOn(
    await storeOfSize(70),
    `const warnings = [];
    process.on("warning", ({ code }) => warnings.push(code));
    const stores = [open(), open()];
    stores[0].set("own", 1);
    const early = stores.map((store) => [store.has("0"), store.get("own"), store.has("69")]).at(0);

    let turns = 0;
    let ticking = setImmediate(function tick() { turns++; ticking = setImmediate(tick); });
    await Promise.all(stores.map((store) => store.sync()));
    clearImmediate(ticking);
    console.log(JSON.stringify({ early, late: stores[0].size(), warnings, turns }));`,
  );
  const { turns, ...seen } = JSON.parse(stdout);
  const warnings = ["HIVEMAP_NOT_LOADED", "HIVEMAP_NOT_LOADED"];
  expect(seen).toEqual({ early: [false, 1, false], late: 71, warnings });
  expect(turns).toBeGreaterThan(3);
});

test("a store that a read could load at once is loaded in slices by sync()", async () => {
  const { stdout } = await runOn(
    await storeOfSize(60),
    `const store = open();
    const held = [];
    let ticking = setImmediate(function tick() {
      held.push(process.memoryUsage().arrayBuffers);
      ticking = setImmediate(tick);
    });
    await store.sync();
    clearImmediate(ticking);
    // Turns of the loop that came when part of the data was in memory.
    const midway = held.filter((bytes) => bytes > 5 * 2 ** 20 && bytes < 55 * 2 ** 20).length;
    console.log(JSON.stringify({ size: store.size(), midway }));`,
  );
  const { size, midway } = JSON.parse(stdout);
  expect(size).toBe(60);
  expect(midway).toBeGreaterThan(0);
});
