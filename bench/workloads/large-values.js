// One process increments while another sets the largest value allowed, up to four times a second. Neither is the manager.
import { compareDisturbed, disturbedJobs } from "../lib/disturbed.js";
import { now, rounds, sleep } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { own, storeJobs } from "../lib/stores.js";

/** The default `maxValueBytes`, less room for the encoding. */
const VALUE_BYTES = 64 * 2 ** 20 - 1024;
let value;

export const jobs = {
  ...storeJobs,
  ...disturbedJobs,
  async disturb(end) {
    value ??= Buffer.alloc(VALUE_BYTES, "large");
    while (now() < end) {
      own.store?.set("large", value);
      await Promise.all([own.store ? own.store.sync() : own.redis.set("large", value), sleep(250)]);
    }
    // Or the snapshot that is due would fall into the other contender's round.
    await own.store?.flush();
  },
};

export function run(report) {
  const title = "p99 of `increment` beside another process's 64 MiB values";
  const work = { title, pick: (all) => all.slice(1), ms: 1500, count: Math.min(rounds, 3) };
  return withScene(import.meta.url, (scene) => compareDisturbed(report, scene, work));
}
