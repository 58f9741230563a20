// What 200,000 records add to a process: a member that received them and has read none, and a Map of the objects.
import { digits, interleave, turn } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { keyOf, own, recordOf, storeJobs } from "../lib/stores.js";

const COUNT = 200_000;
let map;

export const jobs = {
  ...storeJobs,
  fillMap() {
    map = new Map();
    for (let i = 0; i < COUNT; i++) map.set(keyOf(i), recordOf(i));
  },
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

async function growth(holder, fill) {
  const before = await holder.bytes();
  await fill();
  const after = await holder.bytes();
  if ((await holder.size()) !== COUNT) throw new Error("records are missing");
  return after - before;
}

const hivemap = () =>
  withScene(import.meta.url, async (scene) => {
    const [, writer, holder] = await scene.members(3);
    return growth(holder, () => writer.fill(COUNT).then(() => holder.sync()));
  });

const plainMap = () =>
  withScene(import.meta.url, async (scene) => {
    const holder = await scene.process();
    return growth(holder, holder.fillMap);
  });

export async function run(report) {
  const result = await interleave({ hivemap, "a Map of the objects": plainMap }, { count: 3, warmUp: false });
  report.compare("heap and buffers for 200,000 unread records", result, {
    peers: ["a Map of the objects"],
    target: 1,
    lowerIsBetter: true,
    format: (bytes) => `${digits(bytes / 2 ** 20)} MiB`,
  });
}
