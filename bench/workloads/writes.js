// One process sets 200,000 records. The clock stops when all four processes can read the last.
// The same processes do every round, on an emptied store. "New processes" includes compiling and growing their heaps.
import { interleave, now, perSecond, turn } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { inSlices, keyOf, openLmdb, own, recordOf, storeJobs } from "../lib/stores.js";

const COUNT = 200_000;
/** The `SET`s that the Redis client keeps in flight, and the records in one `MSET`. */
const WINDOW = 1000;
let lmdb;
let records;
let seen;

const lastKey = (count) => keyOf(count - 1);

export const jobs = {
  ...storeJobs,
  async prepare(count) {
    own.store?.clear();
    await Promise.all([own.store?.flush(), own.redis?.flushall(), lmdb?.clearAsync()]);
    records = Array.from({ length: count }, (_, i) => recordOf(i));
    globalThis.gc();
  },
  async expect(count) {
    if (!own.store) return;
    await own.store.sync();
    seen = new Promise((resolve, reject) => {
      const stop = own.store.subscribe("written", () => {
        stop();
        if (own.store.get(lastKey(count))) resolve(now());
        else reject(new Error("a miss"));
      });
    });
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
  async writeMset() {
    const start = now();
    const replies = [];
    for (let from = 0; from < records.length; from += WINDOW) {
      const pairs = [];
      for (let i = from; i < from + WINDOW; i++) pairs.push(keyOf(i), JSON.stringify(records[i]));
      replies.push(own.redis.mset(pairs));
      await turn();
    }
    await Promise.all(replies);
    return start;
  },
  async readRedis(count) {
    if (JSON.parse(await own.redis.get(lastKey(count))).id !== count - 1) throw new Error("a miss");
    return now();
  },
  async openLmdb(path) {
    lmdb = await openLmdb(path);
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

export async function timed(all, write, read) {
  await all[1].prepare(COUNT);
  await Promise.all(all.map((each) => each.expect(COUNT)));
  const start = await all[1][write]();
  const ends = await Promise.all(all.map((each) => each[read](COUNT)));
  return (COUNT / (Math.max(...ends) - start)) * 1000;
}

// Each of these sets a contender up, and gives the function that measures its sets a second.

export async function hivemapSets(scene, { members = 4, onRedis = false } = {}) {
  const all = await scene.members(members, onRedis ? { redis: await scene.redis() } : {});
  return () => timed(all, "write", "seen");
}

export async function redisSets(scene, write = "writeRedis") {
  const [socket, all] = await Promise.all([scene.redis(), scene.processes(4)]);
  await Promise.all(all.map((each) => each.connect(socket)));
  return () => timed(all, write, "readRedis");
}

async function lmdbSets(scene) {
  const path = scene.folder();
  const all = await scene.processes(4);
  for (const each of all) await each.openLmdb(path);
  return () => timed(all, "writeLmdb", "readLmdb");
}

export const withWriters = (play) => withScene(import.meta.url, play);

export async function run(report) {
  const setUps = Object.entries({
    hivemap: hivemapSets,
    "Redis `SET`s": redisSets,
    "Redis `MSET`s": (scene) => redisSets(scene, "writeMset"),
    lmdb: lmdbSets,
  });
  const shown = { peers: setUps.slice(1).map(([name]) => name), target: 3, format: perSecond };
  await withWriters(async (scene) => {
    const warm = {};
    for (const [name, setUp] of setUps) warm[name] = await setUp(scene);
    report.compare("200,000 record `set`s, until four processes can read the last", await interleave(warm), shown);
  });
  const cold = setUps.map(([name, setUp]) => [name, () => withWriters(async (scene) => (await setUp(scene))())]);
  const result = await interleave(Object.fromEntries(cold), { count: 3, warmUp: false });
  report.compare("200,000 record `set`s, in new processes", result, shown);
}
