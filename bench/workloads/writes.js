// One process sets 200,000 records. The clock stops when all four processes can read the last.
import { interleave, now, perSecond } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { inSlices, keyOf, own, recordOf, storeJobs } from "../lib/stores.js";

const COUNT = 200_000;
/** Commands that the Redis client keeps in flight. */
const WINDOW = 1000;
let lmdb;
let records;
let seen;

const lastKey = (count) => keyOf(count - 1);

export const jobs = {
  ...storeJobs,
  prepare(count) {
    records = Array.from({ length: count }, (_, i) => recordOf(i));
    globalThis.gc();
  },
  expect(count) {
    seen = new Promise((resolve, reject) =>
      own.store.subscribe("written", () =>
        own.store.get(lastKey(count)) ? resolve(now()) : reject(new Error("a miss")),
      ),
    );
  },
  seen: () => seen,
  async write() {
    const start = now();
    await inSlices(records.length, (i) => own.store.set(keyOf(i), records[i]));
    own.store.publish("written", true);
    return start;
  },
  async writeRedis() {
    const start = now();
    let next = 0;
    const lane = async () => {
      while (next < records.length) await own.redis.set(keyOf(next), JSON.stringify(records[next++]));
    };
    await Promise.all(Array.from({ length: WINDOW }, lane));
    return start;
  },
  async readRedis(count) {
    if (JSON.parse(await own.redis.get(lastKey(count))).id !== count - 1) throw new Error("a miss");
    return now();
  },
  async openLmdb(path) {
    lmdb = (await import("lmdb")).open({ path });
  },
  async writeLmdb() {
    const start = now();
    await inSlices(records.length, (i) => lmdb.put(keyOf(i), records[i]));
    await lmdb.committed;
    return start;
  },
  readLmdb(count) {
    lmdb.resetReadTxn();
    if (lmdb.get(lastKey(count)).id !== count - 1) throw new Error("a miss");
    return now();
  },
};

async function timed(count, writer, write, everyone, read) {
  await writer.prepare(count);
  const start = await write();
  const ends = await Promise.all(everyone.map(read));
  return (count / (Math.max(...ends) - start)) * 1000;
}

/** Sets a second, on a new store. */
export function hivemapSets({ members = 4, onRedis = false, count = COUNT } = {}) {
  return withScene(import.meta.url, async (scene) => {
    const all = await scene.members(members, onRedis ? { redis: await scene.redis() } : {});
    await Promise.all(all.map((member) => member.expect(count)));
    return timed(count, all[1], all[1].write, all, (member) => member.seen());
  });
}

export function redisSets() {
  return withScene(import.meta.url, async (scene) => {
    const [socket, all] = await Promise.all([scene.redis(), scene.processes(4)]);
    await Promise.all(all.map((each) => each.connect(socket)));
    return timed(COUNT, all[1], all[1].writeRedis, all, (each) => each.readRedis(COUNT));
  });
}

function lmdbSets() {
  return withScene(import.meta.url, async (scene) => {
    const path = scene.folder();
    const all = await scene.processes(4);
    for (const each of all) await each.openLmdb(path);
    return timed(COUNT, all[1], all[1].writeLmdb, all, (each) => each.readLmdb(COUNT));
  });
}

export async function run(report) {
  const result = await interleave({ hivemap: hivemapSets, Redis: redisSets, lmdb: lmdbSets }, { warmUp: false });
  const title = "200,000 record `set`s, until four processes can read the last";
  report.compare(title, result, { peers: ["Redis", "lmdb"], target: 3, format: perSecond });
}
