import { expect, test } from "vitest";
import { clusterWorkers, createHive, processes, storageError, threads } from "../support/index.js";

const noOptions = { path: undefined };

test.each([
  ["cluster workers whose primary never loads the library", { launcher: clusterWorkers(), options: noOptions }],
  ["unrelated processes", { launcher: processes(), options: noOptions }],
  // A thread shares the test's working folder, so it needs a path.
  ["worker threads", { launcher: threads() }],
])("%s share a store, and outlive its manager", async (_, environment) => {
  const hive = await createHive(environment);
  const [manager, writer] = await hive.start(3);
  expect(await manager.run((store) => store.path)).toBe(hive.folder);
  expect((await hive.all((store) => store.increment("count"))).sort()).toEqual([1, 2, 3]);

  await manager.kill();
  await writer.call("set", "after", true);
  await hive.join();
  await hive.sync();
  expect(await hive.all((store) => [store.get("count"), store.get("after")])).toEqual(Array(3).fill([3, true]));
});

test("eight processes that start at once elect one manager", async () => {
  const hive = await createHive();
  await Promise.all(Array.from({ length: 8 }, () => hive.spawn()));
  expect((await hive.all((store) => store.increment("count"))).sort()).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
  expect((await hive.all((store) => store.isManager)).filter(Boolean)).toHaveLength(1);
  expect(new Set(await hive.all((store) => store.stats().term)).size).toBe(1);
});

test("a joiner or a dead member starts no new term; a dead manager does", async () => {
  const hive = await createHive();
  const [manager, member] = await hive.start(2);
  const term = async () => (await member.run((store) => store.flush().then(() => store.stats()))).term;
  const first = await term();
  await (await hive.join()).kill();
  expect(await term()).toBe(first);

  await member.run((store, _, { state }) => {
    state.events = [];
    for (const name of ["connect", "disconnect"]) store.on(name, () => state.events.push([name, store.connected]));
  });
  await manager.kill();
  expect(await term()).toBeGreaterThan(first);
  expect(await member.state("events")).toEqual([
    ["disconnect", false],
    ["connect", true],
  ]);
});

test("while the manager is silent, writes commit, and only flush() times out", async () => {
  const hive = await createHive();
  const manager = await hive.join();
  const member = await hive.join({ timeout: 1000 });
  await member.run((store) => void store.on("error", () => {}));
  manager.freeze();
  expect(await member.run((store) => (store.set("key", 1), store.get("key")))).toBe(1);
  expect(await member.call("increment", "count")).toBe(1);
  await expect(member.call("flush")).rejects.toThrow(storageError("ERR_TIMEOUT"));

  manager.thaw();
  await hive.sync();
  expect(await hive.all((store) => [store.get("key"), store.get("count")])).toEqual(Array(2).fill([1, 1]));
});
