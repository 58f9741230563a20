import { describe, expect, test } from "vitest";
import { createHive, openStore, tempFolder, until } from "../support/index.js";
import { afterBlocking, everySetup, twoSetups } from "./support.js";

describe.each(everySetup)("a loop of awaited calls (%s)", (_, environment) => {
  test("lets timers and sockets run, in the manager and in another member", async () => {
    const hive = await createHive(environment);
    const loops = async (store, _, { require }) => {
      const net = require("node:net");
      const server = net.createServer((socket) => socket.end("hello")).listen(0, "127.0.0.1");
      await require("node:events").once(server, "listening");
      const calls = {
        increment: () => store.increment("n"),
        sync: () => store.sync(),
        "set and sync": () => (store.set("a", 1), store.sync()),
        setIfAbsent: () => store.setIfAbsent("a", 1),
        update: () => store.update("u", (n) => n + 1),
        lock: () => store.lock("job", () => {}),
        getOrSet: () => store.getOrSet("a", () => 1),
      };
      const starving = [];
      for (const [name, call] of Object.entries(calls)) {
        let awaited = 2;
        setTimeout(() => awaited--, 1);
        net.connect(server.address().port, "127.0.0.1").once("data", () => awaited--);
        // The limit only ends a loop that would never let them run.
        for (let i = 0; awaited > 0 && i < 500_000; i++) await call();
        if (awaited > 0) starving.push(name);
      }
      server.close();
      return starving;
    };
    for (const member of await hive.start(2)) expect(await member.run(loops)).toEqual([]);
  });
});

describe("callbacks in one turn of the event loop", () => {
  const turn = () => new Promise(setImmediate);

  /** Runs them in one turn, after one in which nothing was called. */
  async function inOneTurn(callbacks) {
    await turn().then(turn);
    return Promise.all(callbacks.map((callback) => new Promise((resolve) => setImmediate(() => resolve(callback())))));
  }

  test("share an append for their awaited calls, all but the first", async () => {
    const store = await openStore({ name: "test", path: tempFolder() });
    const appends = [];
    for (let round = 0; round < 21; round++) {
      const before = store.stats().logPosition;
      const sums = await inOneTurn(Array(10).fill(() => store.increment(`n${round}`)));
      expect(sums).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
      appends.push(store.stats().logPosition - before);
    }
    // Housekeeping can fall into a round.
    expect(appends.sort((a, b) => a - b)[10]).toBe(2);
  });

  test("get a few hits of getOrSet at once, however slow the turn is", async () => {
    const store = await openStore({ name: "test", path: tempFolder() });
    store.set("a", 1);
    await store.sync();
    const hits = async () => {
      let hasTurned = false;
      setImmediate(() => (hasTurned = true));
      for (let n = 0; n < 3; n++) {
        await store.getOrSet("a", () => 2);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      }
      return hasTurned;
    };
    expect(await inOneTurn([hits])).toEqual([false]);
  });

  test("do not hold a plain write back for that", async () => {
    const store = await openStore({ name: "test", path: tempFolder() });
    const count = () => store.increment("n");
    // A turn that has taken too long does hold it back.
    await until(async () => {
      const results = await inOneTurn([count, count, () => store.set("a", 1), () => store.stats().pendingWrites]);
      return results.at(-1) === 0;
    });
    expect(store.get("a")).toBe(1);
  });
});

describe.each(twoSetups)("a member that is far behind (%s)", (_, environment) => {
  test("catches up over many turns of its event loop, though a call of its own is waiting", async () => {
    const [writer, sleeper] = await (await createHive(environment)).start(2);
    const writeBacklog = () =>
      writer.run(async (store) => {
        for (let batch = 0; batch < 400; batch++) {
          for (let i = 0; i < 1000; i++) store.set(`key-${(batch % 50) * 1000 + i}`, batch);
          await store.increment("batches");
        }
      });
    const { logPosition } = await sleeper.call("stats");
    const { batches, positions } = await afterBlocking(sleeper, writeBacklog, async (store) => {
      const positions = new Set();
      let ticking = setImmediate(function tick() {
        positions.add(store.stats().logPosition);
        ticking = setImmediate(tick);
      });
      const batches = await store.increment("batches");
      clearImmediate(ticking);
      return { batches, positions: [...positions.add(store.stats().logPosition)] };
    });

    expect(batches).toBe(401);
    const steps = positions.map((position, i) => position - (positions[i - 1] ?? logPosition));
    expect(Math.max(...steps)).toBeLessThan((positions.at(-1) - logPosition) / 2);
  });
});
