// Reads of 10,000 keys in a shuffled order. Each contender has a process to itself, so none slows another's code.
// Every round starts new processes, because one process can stay twice as fast as the next for its whole life.
import { interleave, now, perSecond, random, rounds, summarize } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { keyOf, openLmdb, own, recordOf, storeJobs } from "../lib/stores.js";

const KEYS = 10_000;
const HOUR = 3_600_000;
const keys = Array.from({ length: KEYS }, (_, i) => keyOf(i));
const next = random(1);
const order = keys
  .map((key) => [next(), key])
  .sort((a, b) => a[0] - b[0])
  .map(([, key]) => key);
let read;

const caches = {
  Map: () => new Map(),
  async "lru-cache"({ bounded }) {
    const { LRUCache } = await import("lru-cache");
    return new LRUCache({ max: 2 * KEYS, ...(bounded && { ttl: HOUR }) });
  },
  // It promises what hivemap does: by default lru-cache reads the clock once a millisecond, and only if the loop turns.
  async "lru-cache, exact TTL"() {
    const { LRUCache } = await import("lru-cache");
    return new LRUCache({ max: 2 * KEYS, ttl: HOUR, ttlResolution: 0 });
  },
  async "node-cache"({ bounded, method }) {
    const { default: NodeCache } = await import("node-cache");
    return new NodeCache({ useClones: method === "get", stdTTL: bounded ? HOUR / 1000 : 0 });
  },
  async lmdb({ path }) {
    const db = await openLmdb(path);
    return { set: (key, value) => db.put(key, value), get: (key) => db.get(key) };
  },
};

export const jobs = {
  ...storeJobs,
  async load(name, work) {
    const cache = own.store ?? (await caches[name](work));
    await Promise.all(keys.map((key, i) => cache.set(key, work.records ? recordOf(i) : `value ${i}`)));
    await own.store?.sync();
    read = own.store && work.method === "view" ? (key) => cache.view(key) : (key) => cache.get(key);
    // Compiling the loop and growing the heap take several rounds' time.
    for (let i = 0; i < 10; i++) jobs.measure();
  },
  measure() {
    const start = now();
    let reads = 0;
    do {
      for (let i = 0; i < KEYS; i++) if (!read(order[i])) throw new Error("a miss");
      reads += KEYS;
    } while (now() - start < 100);
    return (reads / (now() - start)) * 1000;
  },
};

function readRound(work, peers, stores) {
  return withScene(import.meta.url, async (scene) => {
    const contenders = {};
    for (const [name, options] of Object.entries(await stores(scene)))
      contenders[name] = (await scene.members(2, options))[1];
    for (const name of peers) contenders[name] = await scene.process();
    for (const [name, child] of Object.entries(contenders)) await child.load(name, { ...work, path: scene.folder() });
    const measures = Object.entries(contenders).map(([name, child]) => [name, child.measure]);
    const result = await interleave(Object.fromEntries(measures), { count: 3 });
    return measures.map(([name]) => [name, result.of(name)]);
  });
}

/** `stores` maps names to options of hivemap; `peers` are names of `caches`. */
export async function compareReads(work, peers, stores) {
  const samples = {};
  for (let round = 0; round < rounds; round++) {
    for (const [name, rate] of await readRound(work, peers, stores)) (samples[name] ??= []).push(rate);
  }
  return summarize(samples);
}

const PLAIN = ["lru-cache", "Map", "node-cache", "lmdb"];
const BOUNDED = ["lru-cache, exact TTL", "lru-cache", "node-cache"];
const WORKS = [
  ["`get` of a string", { method: "get" }, PLAIN, 1.2],
  ["`view` of a record", { method: "view", records: true }, PLAIN.slice(0, 3), 1.2],
  ["`get` of a string, with `maxSize` and TTLs", { method: "get", bounded: true }, BOUNDED, 1.2],
  ["`view` of a record, with `maxSize` and TTLs", { method: "view", records: true, bounded: true }, BOUNDED, 1.2],
  ["`get` of a record (a private copy)", { method: "get", records: true }, ["lmdb", "node-cache"], 3],
];

export async function run(report) {
  for (const [title, work, peers, target] of WORKS) {
    const options = work.bounded ? { maxSize: 2 * KEYS, ttl: HOUR } : {};
    report.compare(title, await compareReads(work, peers, () => ({ hivemap: options })), {
      peers,
      target,
      format: perSecond,
    });
  }
}
