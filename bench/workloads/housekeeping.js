// One process increments while another has the store synced to disk, or saved whole, again and again. Neither is the
// manager. Redis does the same by `appendfsync always`, which slows every client, and by `BGSAVE`.
import { compareDisturbed, disturbedJobs } from "../lib/disturbed.js";
import { now, rounds, sleep } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { keyOf, own, recordOf, storeJobs } from "../lib/stores.js";

const RECORDS = 500_000;
let step;

export const jobs = {
  ...storeJobs,
  ...disturbedJobs,
  async prepareFsyncs() {
    if (own.store) await own.store.close().then(() => storeJobs.open({ path: own.store.path, fsync: "always" }));
    else await own.redis.config("SET", "appendfsync", "always");
    step = () => (own.store ? own.store.increment("durable") : own.redis.incr("durable"));
  },
  async prepareSnapshots() {
    if (own.store) {
      step = () => own.store.increment("changes").then(() => own.store.flush());
      return storeJobs.fill(RECORDS).then(storeJobs.flush);
    }
    for (let from = 0; from < RECORDS; from += 1000) {
      const pairs = Array.from({ length: 1000 }, (_, i) => [keyOf(from + i), JSON.stringify(recordOf(from + i))]);
      await own.redis.mset(pairs.flat());
    }
    step = async () => {
      await own.redis.bgsave("SCHEDULE");
      do await sleep(10);
      while ((await own.redis.info("persistence")).includes("rdb_bgsave_in_progress:1"));
    };
  },
  async disturb(end) {
    while (now() < end) await step();
  },
};

export async function run(report) {
  for (const [beside, job] of [
    ["another process's fsyncs", "prepareFsyncs"],
    ["snapshots of 500,000 records", "prepareSnapshots"],
  ]) {
    const work = { title: `p99 of \`increment\` beside ${beside}`, ms: 1000, count: Math.min(rounds, 5) };
    await withScene(import.meta.url, (scene) =>
      compareDisturbed(report, scene, { ...work, pick: (all) => all.slice(1), prepare: (all) => all[1][job]() }),
    );
  }
}
