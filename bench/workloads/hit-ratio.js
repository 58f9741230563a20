// A Zipf trace dealt out to four workers, each setting what it misses, against one exact LRU given the whole trace.
import { now, perSecond } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { keyOf, own, storeJobs } from "../lib/stores.js";
import { REQUESTS, zipfTrace } from "../lib/zipf.js";

const WORKERS = 4;
/** Requests that a worker serves in one turn of its event loop. */
const BURST = 20;

let trace;

export const jobs = {
  ...storeJobs,
  prepare() {
    trace = zipfTrace();
  },
  async replay(worker) {
    for (let i = worker, served = 0; i < REQUESTS; i += WORKERS) {
      if (own.store.get(keyOf(trace[i])) === null) own.store.set(keyOf(trace[i]), i);
      if (++served % BURST === 0) await new Promise((resolve) => setTimeout(resolve, 1));
    }
    return own.store.stats().hits;
  },
};

async function exactHits(max) {
  const { LRUCache } = await import("lru-cache");
  const lru = new LRUCache({ max });
  return zipfTrace().filter((key) => lru.get(key) ?? !lru.set(key, true)).length;
}

const percent = (hits) => `${((100 * hits) / REQUESTS).toFixed(1)}%`;

export async function run(report) {
  const rows = [];
  for (const maxSize of [1000, 10_000]) {
    await withScene(import.meta.url, async (scene) => {
      const workers = await scene.members(WORKERS, { maxSize });
      await Promise.all(workers.map((worker) => worker.prepare()));
      const start = now();
      const hits = await Promise.all(workers.map((worker, i) => worker.replay(i)));
      const rate = perSecond((REQUESTS / (now() - start)) * 1000);
      const total = hits.reduce((a, b) => a + b);
      rows.push([maxSize.toLocaleString("en-US"), percent(total), percent(await exactHits(maxSize)), rate]);
    });
  }
  report.table("hit-ratio", ["`maxSize`", "hivemap, four workers", "one exact LRU", "requests"], rows);
}
