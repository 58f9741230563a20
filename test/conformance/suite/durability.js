import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";
import { agreedData } from "./scenarios.js";

export function durability(environment) {
  test("no acknowledged write is lost as manager after manager is killed", async () => {
    const hive = await createHive(environment);
    const members = await hive.start(4);
    const acknowledged = {};
    for (const [id, member] of members.entries()) {
      void member.run(async (store, id, { state }) => {
        for (state.acknowledged = 0; !state.enough; state.acknowledged++) {
          store.set(`worker${id}:${state.acknowledged}`, true);
          await store.sync();
        }
      }, id);
    }

    while (hive.running.length > 1) {
      const manager = await hive.manager();
      const before = await manager.state("acknowledged");
      await manager.until((store, before, { state }) => state.acknowledged > before + 20, before);
      for (const member of hive.running) acknowledged[members.indexOf(member)] = await member.state("acknowledged");
      await manager.kill();
    }

    await hive.all((store, _, { state }) => (state.enough = true));
    const data = await agreedData(hive);
    const expected = Object.entries(acknowledged).flatMap(([id, count]) =>
      Array.from({ length: count }, (_, n) => `worker${id}:${n}`),
    );
    expect(expected.length).toBeGreaterThan(60);
    expect(expected.filter((key) => !data[key])).toEqual([]);
  });

  test("a respawned worker gets everything from sync", async () => {
    const hive = await createHive(environment);
    const [manager, worker] = await hive.start(2);
    await worker.run((store) => (store.set("before", 1, 600_000), store.sync()));
    await worker.kill();
    await manager.run((store) => (store.set("meanwhile", 2), store.sync()));
    const respawned = await hive.join();
    expect((await respawned.call("entries")).sort()).toEqual([
      ["before", 1],
      ["meanwhile", 2],
    ]);
    expect(await respawned.call("ttl", "before")).toBeLessThan(600_000);
  });

  test.each(["interval", "always"])(
    "after all are killed, the next loads snapshot and log (fsync %s)",
    async (fsync) => {
      const hive = await createHive(environment, { fsync });
      const [, worker] = await hive.start(2);
      await worker.run(async (store) => {
        store.set("user", { name: "Ann", age: 30 });
        store.set("user.token", "t0", 600_000);
        store.set("deleted", 1);
        await store.increment("count");
        await store.flush();
        store.set("user.age", 31);
        store.delete("deleted");
        await store.increment("count");
      });
      await hive.killAll();
      const next = await hive.join();
      expect(await agreedData(hive)).toEqual({ user: { name: "Ann", age: 31, token: "t0" }, count: 2 });
      expect(await next.call("ttl", "user")).toBe(Infinity);
      expect(await next.call("ttl", "user.token")).toBeLessThan(600_000);
    },
  );

  test("close saves pending writes and hands the manager's role on", async () => {
    const hive = await createHive(environment);
    const [manager, worker] = await hive.start(2);
    await manager.run((store) => (store.set("last", "words"), store.close()));
    await worker.until((store) => store.isManager);
    await worker.call("sync");
    expect(await worker.call("get", "last")).toBe("words");
  });

  test("all members can close at once, each with a pending write", async () => {
    const hive = await createHive(environment);
    const members = await hive.start(3);
    await Promise.all(members.map((member, id) => member.run((store, id) => (store.set(id, id), store.close()), id)));
    await hive.stopAll();
    await hive.join();
    expect(await agreedData(hive)).toEqual({ 0: 0, 1: 1, 2: 2 });
  });

  test.each([
    ["the manager", 0],
    ["another member", 1],
  ])("destroy by %s empties the store everywhere and leaves other handles open", async (_, index) => {
    const hive = await createHive(environment);
    const members = await hive.start(2);
    const [destroyer, other] = [members[index], members[1 - index]];
    await other.run((store) => (store.set("old", 1), store.flush()));
    expect(await destroyer.run((store) => store.destroy().then(() => store.closed))).toBe(true);

    await other.call("sync");
    expect(await other.run((store) => [store.closed, store.size()])).toEqual([false, 0]);
    await other.run((store) => (store.set("new", 2), store.sync()));
    await hive.killAll();
    await hive.join();
    expect(await agreedData(hive)).toEqual({ new: 2 });
  });
}
