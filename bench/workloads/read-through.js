// A Zipf trace dealt out to four workers, each with 16 calls of `getOrSet` in flight, on caches that start empty. The
// loader takes a millisecond. Both keep 10,000 records in each process. bentocache keeps every record in Redis as well,
// so it loads less often, and it hands out its own objects where hivemap gives copies.
import { digits, interleave, now, perSecond, sleep } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { connectRedis, keyOf, own, recordOf, storeJobs } from "../lib/stores.js";
import { REQUESTS, zipfTrace } from "../lib/zipf.js";

const WORKERS = 4;
const IN_FLIGHT = 16;
const MAX_SIZE = 10_000;
const HOUR = 3_600_000;
let getOrSet = (key, load) => own.store.getOrSet(key, load, { ttl: HOUR });
let trace;

/** Without `serialize`, its fastest form, bentocache keeps a hit from Redis as JSON text, and then fails to read it. */
const parsing = ({ factory, ...driver }) => ({
  ...driver,
  factory(options) {
    const memory = factory(options);
    const set = memory.set.bind(memory);
    memory.set = (key, item, ttl) => set(key, typeof item === "string" ? JSON.parse(item) : item, ttl);
    return memory;
  },
});

export const jobs = {
  ...storeJobs,
  async openBentocache(path) {
    const [{ BentoCache, bentostore }, { memoryDriver }, { redisDriver, redisBusDriver }] = await Promise.all(
      ["", "/drivers/memory", "/drivers/redis"].map((part) => import(`bentocache${part}`)),
    );
    const cache = bentostore()
      .useL1Layer(parsing(memoryDriver({ maxItems: MAX_SIZE, serialize: false })))
      .useL2Layer(redisDriver({ connection: await connectRedis(path) }))
      .useBus(redisBusDriver({ connection: { path, enableAutoPipelining: true } }));
    const bento = new BentoCache({ default: "cache", stores: { cache } });
    getOrSet = (key, factory) => bento.getOrSet({ key, factory, ttl: HOUR });
  },
  prepare() {
    trace = zipfTrace();
  },
  async replay(worker) {
    let loads = 0;
    let next = worker;
    const lane = async () => {
      while (next < REQUESTS) {
        const id = trace[next];
        next += WORKERS;
        const record = await getOrSet(keyOf(id), () => sleep(1).then(() => (loads++, recordOf(id))));
        if (record.id !== id) throw new Error("a wrong record");
      }
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
    return loads;
  },
};

const starters = {
  hivemap: (scene) => scene.members(WORKERS, { maxSize: MAX_SIZE }),
  async bentocache(scene) {
    const [socket, workers] = await Promise.all([scene.redis(), scene.processes(WORKERS)]);
    await Promise.all(workers.map((worker) => worker.openBentocache(socket)));
    return workers;
  },
};

export async function run(report) {
  const loads = {};
  const contender = (name) => () =>
    withScene(import.meta.url, async (scene) => {
      const workers = await starters[name](scene);
      await Promise.all(workers.map((worker) => worker.prepare()));
      const start = now();
      loads[name] = (await Promise.all(workers.map((worker, i) => worker.replay(i)))).reduce((a, b) => a + b);
      return (REQUESTS / (now() - start)) * 1000;
    });
  const contenders = { hivemap: contender("hivemap"), bentocache: contender("bentocache") };
  const result = await interleave(contenders, { count: 3, warmUp: false });
  const format = (rate, name) => `${perSecond(rate)} (${digits((100 * loads[name]) / REQUESTS, 2)}% loaded)`;
  report.compare("`getOrSet` of Zipf keys with `maxSize`, four processes", result, { peers: ["bentocache"], format });
}
