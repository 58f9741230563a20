// What 200,000 records add to a process: a member that received them, before and after reading them, and a Map of the objects.
import { digits, interleave, turn } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { inSlices, keyOf, own, recordOf, storeJobs } from "../lib/stores.js";

const COUNT = 200_000;
let map;

export const jobs = {
  ...storeJobs,
  fillMap(count) {
    map = new Map();
    for (let i = 0; i < count; i++) map.set(keyOf(i), recordOf(i));
  },
  read: (count) => inSlices(count, (id) => own.store.get(keyOf(id))),
  size: () => map?.size ?? own.store.size(),
  async bytes() {
    // Buffers are freed a little after the collection that finds them dead.
    for (let i = 0; i < 3; i++) {
      globalThis.gc();
      await turn();
    }
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  },
};

async function growth(holder, count, fill) {
  const before = await holder.bytes();
  await fill();
  const after = await holder.bytes();
  if ((await holder.size()) !== count) throw new Error("records are missing");
  return after - before;
}

/** The bytes that `count` records take in a member that has read each of them `reads` times. */
export const inStore = (count, reads) =>
  withScene(import.meta.url, async (scene) => {
    const [, writer, holder] = await scene.members(3);
    return growth(holder, count, async () => {
      await writer.fill(count);
      await holder.sync();
      for (let round = 0; round < reads; round++) await holder.read(count);
    });
  });

export const inMap = (count) =>
  withScene(import.meta.url, async (scene) => {
    const holder = await scene.process();
    return growth(holder, count, () => holder.fillMap(count));
  });

export async function run(report) {
  for (const [which, reads, target] of [
    ["unread records", 0, 0.7],
    ["records, each read once", 1, 1.3],
  ]) {
    const contenders = { hivemap: () => inStore(COUNT, reads), "a Map of the objects": () => inMap(COUNT) };
    report.compare(`heap and buffers for 200,000 ${which}`, await interleave(contenders, { count: 3, warmUp: false }), {
      peers: ["a Map of the objects"],
      target,
      lowerIsBetter: true,
      format: (bytes) => `${digits(bytes / 2 ** 20)} MiB`,
    });
  }
}
