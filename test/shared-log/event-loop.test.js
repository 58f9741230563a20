import { describe, expect, test } from "vitest";
import { createHive } from "../support/index.js";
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
