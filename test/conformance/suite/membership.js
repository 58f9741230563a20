import os from "node:os";
import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";
import { testAcrossFailover, testFreezing } from "./scenarios.js";

function record(store, _, { state }) {
  state.events = [];
  for (const name of ["join", "leave"])
    store.on(name, (member) => state.events.push(`${name} ${member.metadata.role}`));
  state.roles = [];
  for (const name of ["promote", "demote"]) store.on(name, () => state.roles.push([name, store.isManager]));
}

const untilMembers = (member, count) => member.until((store, count) => store.members().length === count, count);

export function membership(environment) {
  test("members() is the same everywhere, and describes each process", async () => {
    const hive = await createHive(environment);
    const before = Date.now();
    const metadata = { role: "web", port: 8080, since: new Date(0) };
    const first = await hive.join({ metadata });
    await hive.manager();
    const second = await hive.join();
    await hive.sync();

    const [members, others] = await hive.all((store) => store.members());
    expect(others).toEqual(members);
    const common = { id: expect.any(String), hostname: os.hostname(), joinedAt: expect.any(Number) };
    expect(members).toEqual([
      { ...common, pid: first.pid, metadata, isManager: true },
      { ...common, pid: second.pid, metadata: {}, isManager: false },
    ]);
    expect(members[0].id).not.toBe(members[1].id);
    expect(members[0].joinedAt).toBeGreaterThanOrEqual(before);
    expect(members[1].joinedAt).toBeGreaterThanOrEqual(members[0].joinedAt);
    expect(members[1].joinedAt).toBeLessThanOrEqual(Date.now());
  });

  testAcrossFailover(
    environment,
    "join and leave tell of each member once, closed or killed",
    { count: 1, options: { metadata: { role: "first" } } },
    async ({ hive, workers: [observer], disturb }) => {
      await observer.run(record);
      const closing = await hive.join({ metadata: { role: "closing" } });
      const dying = await hive.join({ metadata: { role: "dying" } });
      await disturb();
      await closing.stop();
      await dying.kill();
      await untilMembers(observer, hive.running.length);

      const events = await observer.state("events");
      const expected = ["join closing", "join dying", "leave closing", "leave dying"];
      if (hive.running.length === 1) expected.push("leave first");
      expect(events.toSorted()).toEqual(expected);
      expect(events.slice(0, 2)).toEqual(["join closing", "join dying"]);
    },
  );

  test("when the manager is killed, one member is promoted and the others stay who they were", async () => {
    const hive = await createHive(environment);
    const [manager, ...others] = await hive.start(4);
    await hive.all(record);
    const before = (await manager.call("members")).filter(({ isManager }) => !isManager);
    await manager.kill();

    const successor = await hive.manager();
    for (const member of others) await untilMembers(member, 3);
    await hive.sync();
    const successorId = await successor.run((store, _, { hivemap }) => hivemap.Storage.replicaOf(store).id);
    for (const member of others) {
      expect(await member.state("roles")).toEqual(member === successor ? [["promote", true]] : []);
      expect(await member.call("members")).toEqual(
        before.map((entry) => ({ ...entry, isManager: entry.id === successorId })),
      );
    }
  });

  testFreezing(environment, "a frozen manager is replaced, and is demoted as it wakes", async () => {
    const hive = await createHive(environment, { timeout: 30_000 });
    const [manager, other] = await hive.start(2);
    await hive.all(record);
    manager.freeze();
    await other.until((store) => store.isManager);
    await other.run((store) => (store.set("meanwhile", 1), store.sync()));

    const writing = manager.run((store) => (store.set("awake", 2), store.sync()));
    manager.thaw();
    await writing;
    await manager.until((store) => !store.isManager);
    await hive.sync();
    expect(await manager.state("roles")).toEqual([["demote", false]]);
    expect(await other.state("roles")).toEqual([["promote", true]]);
    expect(await hive.all((store) => store.keys().sort())).toEqual(Array(2).fill(["awake", "meanwhile"]));
  });

  test("the members of an earlier run do not stay", async () => {
    const hive = await createHive(environment);
    await hive.start(2);
    await hive.killAll();
    const next = await hive.join();
    await untilMembers(next, 1);
    expect(await next.call("members")).toMatchObject([{ pid: next.pid }]);
  });
}
