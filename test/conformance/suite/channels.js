import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";
import { exactValues } from "../../support/samples.js";
import { range, testAcrossFailover } from "./scenarios.js";

function subscribe(store, _, { state }) {
  state.heard = [];
  store.subscribe("news", (message) => state.heard.push(message));
}

export function channels(environment) {
  testAcrossFailover(environment, "all hear each message once, in one order", { count: 3 }, async (scenario) => {
    const { hive, workers, disturb } = scenario;
    await hive.all(subscribe);
    async function publish(store, id, { gate, sleep }) {
      for (let n = 0; n < 200; n++) {
        if (n === 180) await gate("disturbed");
        store.publish("news", { id, n });
        if (n % 4 === 0) await sleep(1);
      }
    }
    const publishing = workers.map((worker, id) => worker.run(publish, id));
    await workers[0].until((store, _, { state }) => state.heard.length > 50);
    await disturb();
    await Promise.all([...workers.map((worker) => worker.open("disturbed")), ...publishing]);
    await hive.sync();

    const heard = await Promise.all(workers.map((worker) => worker.state("heard")));
    for (const id of range(3)) {
      expect(heard[id]).toEqual(heard[0]);
      expect(heard[0].filter((message) => message.id === id).map(({ n }) => n)).toEqual(range(200));
    }
  });

  test("a message can be binary data, or any other value", async () => {
    const hive = await createHive(environment);
    const [, publisher] = await hive.start(2);
    await hive.all(subscribe);
    const messages = Object.values(exactValues);
    await publisher.run((store, messages) => messages.forEach((message) => store.publish("news", message)), messages);
    await hive.sync();
    for (const member of hive.running) expect(await member.state("heard")).toStrictEqual(messages);
  });

  test("messages are not replayed to a later joiner, nor after a restart", async () => {
    const hive = await createHive(environment);
    const first = await hive.join();
    await first.run((store) => (store.publish("news", "old"), store.sync()));
    for (const message of ["after joining", "after a restart"]) {
      const joiner = await hive.spawn();
      await joiner.run(subscribe);
      await joiner.run((store, message) => store.sync().then(() => store.publish("news", message)), message);
      await joiner.call("sync");
      expect(await joiner.state("heard")).toEqual([message]);
      await hive.killAll();
    }
  });
}
