// Calls whose time or memory could grow faster than their job, each at a size and at a tenth of it.
import { digits, milliseconds, now } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { own, recordOf } from "../lib/stores.js";
import { inMap, inStore, jobs as memoryJobs } from "./memory.js";

const mebibytes = (bytes) => `${digits(bytes / 2 ** 20)} MiB`;

export const jobs = {
  ...memoryJobs,
  async flood() {
    let count = 0;
    try {
      for (; ; count++) own.store.set(`k${count}`, count);
    } catch (error) {
      if (error.code !== "ERR_BACKPRESSURE") throw error;
    }
    await own.store.sync();
    return `refused after ${digits(count)}`;
  },
  async misses(count) {
    const start = now();
    await Promise.all(Array.from({ length: count }, (_, id) => own.store.getOrSet(["users", id], () => recordOf(id))));
    return milliseconds(now() - start);
  },
  async slicedKeys(count) {
    const before = await jobs.bytes();
    for (let i = 0; i < count; i++) {
      const key = `${i} ${"x".repeat(500_000)}`.slice(0, 32);
      own.store.set(key, i);
      await own.store.sync();
      own.store.get(key);
    }
    return mebibytes((await jobs.bytes()) - before);
  },
  longPath(segments) {
    const path = "a[0].".repeat(segments / 2);
    const start = now();
    try {
      own.store.set(path, 1);
    } catch (error) {
      if (error.code === "ERR_INVALID_PATH") return `refused in ${milliseconds(now() - start)}`;
    }
    throw new Error("the path was not refused");
  },
};

/** Runs a job in a new member, beside a manager. */
const inMember = (job, size, { options, flags } = {}) =>
  withScene(import.meta.url, async (scene) => {
    const settings = { path: scene.folder(), ...options };
    const [manager, member] = [await scene.process(), await scene.process(flags)];
    for (const each of [manager, member]) await each.open(settings);
    return member[job](size);
  });

const inHeap = (MiB) => inMember("flood", 0, { flags: [`--max-old-space-size=${Math.round(MiB)}`] });
const slicedKeys = (count) => inMember("slicedKeys", count, { options: { maxSize: 1000 } });
const againstMap = (reads) => async (count) => `${digits((await inStore(count, reads)) / (await inMap(count)), 2)}×`;

const ROWS = [
  ["A loop of tiny `set`s, by MiB of heap", 512, inHeap],
  ['Concurrent misses of `getOrSet(["users", id])`', 40_000, (count) => inMember("misses", count)],
  ["Keys cut from 500 KB strings, read, with `maxSize`", 200, slicedKeys],
  ["Memory of unread records, against a `Map`", 200_000, againstMap(0)],
  ["The same, each read once", 200_000, againstMap(1)],
  ["The same, each read 30 times just now", 200_000, againstMap(30)],
  ["Segments in a path string", 4_000_000, (segments) => inMember("longPath", segments)],
];

export async function run(report) {
  const rows = [];
  for (const [work, size, measure] of ROWS)
    rows.push([work, digits(size), await measure(size / 10), await measure(size)]);
  report.table("call-costs", ["work", "size", "at a tenth", "at that size"], rows);
}
