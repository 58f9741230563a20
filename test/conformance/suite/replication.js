import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";
import { awkwardKeys, exactValues } from "../../support/samples.js";
import { agreedData, testAcrossFailover } from "./scenarios.js";

export function replication(environment) {
  test("a write reaches the others with no further call", async () => {
    const hive = await createHive(environment);
    const [manager, writer, reader] = await hive.start(3);
    await writer.call("set", "user.name", "Ann");
    for (const member of [manager, reader]) {
      expect(await member.until((store) => store.get("user"))).toEqual({ name: "Ann" });
    }
  });

  test("sync gives every write committed before the call", async () => {
    const hive = await createHive(environment);
    const members = await hive.start(3);
    for (let round = 0; round < 60; round++) {
      await members[round % 3].run((store, round) => (store.set("round", round), store.sync()), round);
      const reader = members[(round + 1) % 3];
      expect(await reader.run((store) => store.sync().then(() => store.get("round")))).toBe(round);
    }
  });

  test("writes made before any manager exists are readable at once, and replicate", async () => {
    const hive = await createHive(environment);
    const members = await Promise.all([hive.spawn(), hive.spawn(), hive.spawn()]);
    const writeAndRead = (store, id) => (store.set(`early.worker${id}`, id), store.get(`early.worker${id}`));
    expect(await Promise.all(members.map((member, id) => member.run(writeAndRead, id)))).toEqual([0, 1, 2]);
    expect(await agreedData(hive)).toEqual({ early: { worker0: 0, worker1: 1, worker2: 2 } });
  });

  test("a joiner's early write lands on top of what the store holds", async () => {
    const hive = await createHive(environment);
    const first = await hive.join();
    await first.run((store) => (store.set("user", { name: "Ann", age: 30 }), store.set("old", 1), store.sync()));
    const joiner = await hive.spawn();
    await joiner.run((store) => (store.set("user.age", 31), store.delete("old")));
    expect(await agreedData(hive)).toEqual({ user: { name: "Ann", age: 31 } });
  });

  test("two workers set different fields of one entry, and both survive", async () => {
    const hive = await createHive(environment);
    const [, a, b] = await hive.start(3);
    await Promise.all([a.call("set", "s.cart", ["book"]), b.call("set", "s.theme", "dark")]);
    expect(await agreedData(hive)).toEqual({ s: { cart: ["book"], theme: "dark" } });
  });

  testAcrossFailover(
    environment,
    "racing writers always see their own writes, and end with identical replicas",
    { count: 3 },
    async ({ hive, workers, disturb }) => {
      async function race(store, id, { sleep, state }) {
        let wrongReads = 0;
        for (let n = 0; n < 300 || !state.enough; n++) {
          if (n > 0 && store.get(`own.worker${id}`) !== n - 1) wrongReads++;
          store.set(`own.worker${id}`, n);
          const key = `key${(n * (id + 2)) % 7}`;
          if (n % 11 === 0) store.delete(key);
          else if (n % 3 === 0) store.set(key, [id, n]);
          else store.set([key, n % 2 ? "name" : n % 4], { id, n });
          if (n % 5 === 0) await sleep(1);
        }
        return wrongReads;
      }
      const racing = workers.map((worker, id) => worker.run(race, id));
      await workers[0].until((store) => store.get("own.worker1") > 50);
      await disturb();
      await hive.all((store, _, { state }) => store.sync().then(() => (state.enough = true)));
      expect(await Promise.all(racing)).toEqual([0, 0, 0]);
      expect(Object.keys((await agreedData(hive)).own)).toHaveLength(3);
    },
  );

  test("clear also deletes entries that its caller had not seen", async () => {
    const hive = await createHive(environment);
    const first = await hive.join();
    await first.run((store) => (["a:1", "a:2", "b"].forEach((key) => store.set(key, 1)), store.sync()));
    await (await hive.spawn()).call("clear", "a:");
    expect(await agreedData(hive)).toEqual({ b: 1 });
  });

  test("an error, a RegExp, an ArrayBuffer and a DataView reach another process whole", async () => {
    const hive = await createHive(environment);
    const [writer, peer] = await hive.start(2);
    await writer.run((store) => {
      const { buffer } = Uint8Array.of(1, 2, 3);
      const error = Object.assign(new RangeError("no", { cause: /a+/gi }), { buffer });
      store.set("error", error);
      store.set("error.view", new DataView(buffer, 1));
      return store.flush();
    });
    await peer.call("sync");
    for (const reader of [peer, await hive.join()]) {
      const parts = await reader.run((store) => {
        const error = store.get("error");
        return [String(error), String(error.cause), error.buffer.byteLength, store.get("error.view").getUint8(0)];
      });
      expect(parts).toEqual(["RangeError: no", "/a+/gi", 3, 2]);
    }
  });

  test("writer, peer, joiner and restarted process read the same keys and values", async () => {
    const hive = await createHive(environment);
    const [, writer] = await hive.start(2);
    const entries = [...Object.entries(exactValues), ...awkwardKeys.map((key, index) => [key, index])];
    await writer.run((store, entries) => {
      for (const [key, value] of entries) store.set([key], value);
      for (const [key, value] of entries) store.set(["as fields", key], value);
    }, entries);

    async function expectEverywhere() {
      const read = (store, entries) => ({
        size: store.size(),
        whole: entries.map(([key]) => [key, store.get([key])]),
        fields: entries.map(([key]) => [key, store.get(["as fields", key])]),
      });
      for (const result of await hive.all(read, entries)) {
        expect(result).toStrictEqual({ size: entries.length + 1, whole: entries, fields: entries });
      }
    }

    await hive.sync();
    await hive.join();
    await expectEverywhere();
    // First from the log, then from a snapshot.
    for (const end of [hive.killAll, hive.stopAll]) {
      await end();
      await hive.join();
      await expectEverywhere();
    }
  });

  test("a joiner gets many entries and a large one while writes go on", async () => {
    const hive = await createHive(environment);
    const writer = await hive.join();
    await writer.run((store) => {
      for (let n = 0; n < 20_000; n++) store.set(`key${n}`, { n });
      store.set("large", Buffer.alloc(5_000_000, "abc"));
      return store.sync();
    });
    const writing = writer.run(async (store, _, { state }) => {
      let count = 0;
      while (!state.enough) count = await store.increment("key7.count");
      return count;
    });
    const joiner = await hive.join();
    await writer.run((store, _, { state }) => (state.enough = true));
    const count = await writing;

    await joiner.call("sync");
    const summarize = (store) => [
      store.size(),
      store.get("key7"),
      store.get("large").equals(Buffer.alloc(5_000_000, "abc")),
    ];
    expect(await joiner.run(summarize)).toEqual([20_001, { n: 7, count }, true]);
  });
}
