// Values stay in the buffers that they arrived in, so a survivor could keep its dead neighbours in memory.
import { expect, test } from "vitest";
import { createHive, processes } from "../support/index.js";
import { MiB } from "./helpers.js";

/** Runs in a member. */
async function liveBytes(store, _, { sleep }) {
  store.entries("survivor");
  // Buffers are freed a moment after the collection that finds them dead.
  for (let n = 0; n < 2; n++) await (globalThis.gc(), sleep(10));
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const writers = {
  "in the same batch as values that are deleted": async (store, count) => {
    for (let n = 0; n < count; n++) {
      store.set(`survivor with a long key ${n}`, { text: `a survivor's own text ${n}` });
      for (let i = 0; i < 12; i++) store.set(`doomed ${n} ${i}`, "x".repeat(5000));
      if (n % 50 === 0) await store.sync();
    }
  },
  "in the same batch as a large message": async (store, count) => {
    for (let n = 0; n < count; n++) {
      store.set(`survivor ${n}`, Buffer.from("small"));
      store.publish("news", Buffer.alloc(60_000));
      if (n % 50 === 0) await store.sync();
    }
  },
  "as a field of an entry whose other field is deleted": async (store, count) => {
    for (let n = 0; n < count; n++) {
      store.set(`survivor ${n}`, { small: `a survivor's own text ${n}`, large: "x".repeat(60_000) });
      store.delete([`survivor ${n}`, "large"]);
      if (n % 50 === 0) await store.sync();
    }
  },
};

test.each(Object.keys(writers))("a small value that came %s does not pin them", async (kind) => {
  const hive = await createHive({ launcher: processes({ execArgv: ["--expose-gc"] }) });
  const [, writer] = await hive.start(2);
  const before = Math.max(...(await hive.all(liveBytes)));
  // 60 MB in all. The joiner has it from a snapshot, the others from the log.
  await writer.run(writers[kind], 1000);
  await writer.call("sync");
  await hive.join();
  await writer.call("clear", "doomed");
  await hive.sync();

  expect(await hive.all((store) => store.size())).toEqual([1000, 1000, 1000]);
  const growth = async () => Math.max(...(await hive.all(liveBytes))) - before;
  await expect.poll(growth, { timeout: 30_000 }).toBeLessThan(12 * MiB);
});
