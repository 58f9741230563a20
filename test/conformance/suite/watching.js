import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";
import { agreedData, ascending, range, testAcrossFailover, testFreezing } from "./scenarios.js";

function watchAll(store, _, { state }) {
  state.events = [];
  store.watch([], (event) => state.events.push(event));
}

export function watching(environment) {
  const scenario = (title, count, body) => testAcrossFailover(environment, title, { count }, body);

  scenario("every process hears the same sequence", 3, async ({ hive, workers, disturb }) => {
    await hive.all(watchAll);
    async function write(store, id, { gate, sleep }) {
      for (let n = 0; n < 200; n++) {
        if (n === 180) await gate("disturbed");
        store.set(`key${n % 5}.field`, { id, n });
        if (n % 7 === 0) store.delete(`key${n % 3}`);
        if (n % 4 === 0) await sleep(1);
      }
    }
    const writing = workers.map((worker, id) => worker.run(write, id));
    await workers[0].until((store, _, { state }) => state.events.length > 50);
    await disturb();
    await Promise.all([...workers.map((worker) => worker.open("disturbed")), ...writing]);
    await hive.sync();

    const heard = await Promise.all(workers.map((worker) => worker.state("events")));
    const sequences = heard.map((events) => events.map(({ type, path, value }) => ({ type, path, value })));
    for (const [id, events] of heard.entries()) {
      expect(sequences[id]).toEqual(sequences[0]);
      const own = events.filter(({ type, local }) => type === "set" && local);
      expect(own.map((event) => event.value)).toEqual(range(200).map((n) => ({ id, n })));
    }
  });

  // The default gcInterval is longer than this test may take, so no periodic sweep can be what reports it.
  scenario("expiry is reported once, without waiting for gcInterval", 2, async ({ hive, workers, disturb }) => {
    await hive.all(watchAll);
    await workers[0].run((store) => (store.set("user.token", "t0", 300), store.sync()));
    await disturb();
    await workers[1].until((store, _, { state }) => state.events.length >= 2);
    await hive.sync();
    for (const worker of workers) {
      expect(await worker.state("events")).toMatchObject([
        { type: "set", path: ["user", "token"], value: "t0" },
        { type: "expire", path: ["user", "token"], value: null },
      ]);
    }
  });

  test("expiry is reported within a second of the deadline", async () => {
    const hive = await createHive(environment);
    const [, member] = await hive.start(2);
    // The median of several, so that one pause of a loaded machine decides nothing.
    const delays = await member.run(async (store) => {
      const delays = [];
      for (let n = 0; n < 3; n++) {
        const deadline = Date.now() + 100;
        store.set(n, true, 100);
        await new Promise((resolve) => store.watch(n, ({ type }) => type === "expire" && resolve()));
        delays.push(Date.now() - deadline);
      }
      return delays;
    });
    expect(ascending(delays)[1]).toBeLessThan(1000);
  });

  scenario("a listener that throws or writes does not disturb replication", 2, async ({ hive, workers, disturb }) => {
    await hive.all((store) => {
      store.on("error", () => {});
      store.watch([], () => {
        throw new Error("a bug in the listener");
      });
    });
    await workers[0].run((store) => void store.watch("in", ({ path, value }) => store.set(["out", path[1]], value)));
    for (const n of range(20)) {
      await workers[1].call("set", ["in", n], n);
      if (n === 10) await disturb();
    }
    await hive.sync();
    expect(await agreedData(hive)).toEqual({ in: range(20), out: range(20) });
  });

  testFreezing(environment, "a watcher that falls far behind hears every change, or a resync", async () => {
    const hive = await createHive(environment);
    const [writer, watcher] = await hive.start(2);
    await watcher.run((store, _, { state }) => {
      state.types = [];
      store.watch("key", ({ type }) => state.types.push(type));
    });
    watcher.freeze();
    await writer.run(async (store) => {
      for (let n = 0; n < 100; n++) {
        store.set("key", { n, padding: Buffer.alloc(1_000_000) });
        await store.sync();
      }
      await store.flush();
    });
    watcher.thaw();
    await watcher.call("sync");
    expect(await watcher.call("get", "key.n")).toBe(99);
    const types = await watcher.state("types");
    expect(types.includes("resync") || types.length === 100, types.join()).toBe(true);
  });
}
