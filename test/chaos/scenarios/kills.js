import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";
import { MiB, msBetween, spread } from "../figures.js";
import { createLoad } from "../load.js";

const CONTENDERS = 8;

export function kills({ long, report }) {
  test("of the manager under load, with eight contenders, loses and doubles nothing", async () => {
    const count = long ? 200 : 6;
    const hive = await createHive();
    const load = createLoad(hive);
    await load.add(...(await hive.start(CONTENDERS + 1)));

    const firstMs = [];
    const lastMs = [];
    for (let kill = 0; kill < count; kill++) {
      await load.advance(1 + (kill % 10));
      const manager = await hive.manager();
      const { term } = await manager.call("stats");
      const contenders = hive.running.filter((member) => member !== manager);
      const acknowledged = load.acknowledgedAfter(term, contenders);
      const killedAt = process.hrtime.bigint();
      await manager.kill();
      const times = (await acknowledged).map((at) => msBetween(killedAt, at));
      expect(Math.min(...times), "the term ended by the kill, not before it").toBeGreaterThan(0);
      firstMs.push(Math.min(...times));
      lastMs.push(Math.max(...times));
      // On a small machine the load would starve the newcomer, and the run take many times as long.
      await load.stop();
      await load.add(await hive.join());
    }

    const rounds = await load.auditWithRestart();
    report(`${count} managers killed; ${rounds * 12} acknowledged writes, none lost or doubled`);
    report(`  from SIGKILL until a successor leads, as the first writer sees it: ${spread(firstMs)}`);
    report(`  until all ${CONTENDERS} contenders have seen that: ${spread(lastMs)}`);
  });

  test("of every process at once, with snapshots being written, loses and doubles nothing", async () => {
    const hive = await createHive(undefined, { gcInterval: 10 });
    const load = createLoad(hive);
    for (let kill = 0; kill < (long ? 30 : 3); kill++) {
      await load.add(...(await hive.start(3)));
      await load.advance(5 + kill);
      await hive.killAll();
    }
    await hive.join();
    expect(await load.audit()).toBeGreaterThan(0);
  });

  test("of a peer in the middle of a broadcast disturbs nobody", async () => {
    const hive = await createHive();
    const load = createLoad(hive);
    const [manager, writer] = await hive.start(2);
    await load.add(manager, writer);
    const { term } = await manager.call("stats");

    for (let kill = 0; kill < (long ? 20 : 2); kill++) {
      const peer = await hive.join();
      // Frozen, it leaves the rest of the value in the manager's queue; running, it dies with the value half read.
      if (kill % 2 === 0) peer.freeze();
      else await peer.run((store) => void store.watch("signal", () => process.kill(process.pid, "SIGKILL")));
      await writer.run(async (store, bytes) => {
        store.set("signal", "x".repeat(70_000));
        store.set("large", Buffer.alloc(bytes));
        await store.sync();
        store.delete("large");
      }, 8 * MiB);
      await peer.kill();
      await manager.until((store) => store.members().length === 2);
    }
    await load.audit();
    expect(await writer.call("stats")).toMatchObject({ term });
  });

  test.each(["before it reads the calls", "as it applies them"])(
    "of the manager in the middle of sync(), %s, settles every promise",
    async (moment) => {
      const hive = await createHive();
      await hive.start(2);
      for (let round = 1; round <= (long ? 20 : 2); round++) {
        const manager = await hive.manager();
        const member = hive.running.find((each) => each !== manager);
        const leaver = await hive.join();
        if (moment === "before it reads the calls") manager.freeze();
        else await manager.run((store) => void store.watch("mark", () => process.kill(process.pid, "SIGKILL")));

        await leaver.run((store, round, { state }) => {
          store.set("left", round);
          state.closed = store.close();
        }, round);
        await member.run((store, round, { state }) => {
          store.set("mark", round);
          state.calls = Promise.all([
            store.sync(),
            store.flush(),
            store.increment("count"),
            store.setIfAbsent(`once${round}`, true),
            store.update("updated", (value) => value + 1),
            store.getOrSet(`loaded${round}`, () => round),
            store.lock("lock", () => "held"),
          ]);
        }, round);
        await (manager.frozen ? manager.kill() : manager.exited);

        expect(await member.state("calls")).toEqual([undefined, undefined, round, true, round, round, "held"]);
        await leaver.state("closed");
        await leaver.stop();
        const joiner = await hive.join();
        expect(await joiner.run((store) => [store.get("mark"), store.get("left")])).toEqual([round, round]);
      }
    },
  );
}
