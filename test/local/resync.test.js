import { expect, test } from "vitest";
import { createHive } from "../support/index.js";

test("a member that the log has left behind gets one resync, with the value now there", async () => {
  const hive = await createHive();
  const [manager, watcher] = await hive.start(2);
  await watcher.run((store, _, { state }) => {
    state.changes = [];
    store.watch("key.n", (change) => state.changes.push(change));
  });
  watcher.freeze();
  await manager.run(async (store) => {
    // More than the segment that the member has open, and all that the manager keeps for one that lags.
    for (let n = 0; n < 140; n++) {
      store.set("key", { n, padding: Buffer.alloc(1_000_000) });
      await store.sync();
    }
    await store.flush();
  });
  watcher.thaw();
  await watcher.call("sync");
  const resyncs = (await watcher.state("changes")).filter(({ type }) => type === "resync");
  expect(resyncs).toEqual([{ type: "resync", path: ["key", "n"], value: 139, local: false }]);
});
