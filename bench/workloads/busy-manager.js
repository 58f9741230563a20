// Of four processes the first, which is hivemap's manager, computes for half of the time. The second increments.
import { compareDisturbed, disturbedJobs } from "../lib/disturbed.js";
import { now, sleep } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { storeJobs } from "../lib/stores.js";

const BUSY_MS = 50;

export const jobs = {
  ...storeJobs,
  ...disturbedJobs,
  async disturb(end) {
    while (now() < end) {
      for (const until = now() + BUSY_MS; now() < until;);
      await sleep(BUSY_MS);
    }
  },
};

export function run(report) {
  const title = "p99 of `increment` while the first process blocks for 50 ms in every 100";
  return withScene(import.meta.url, (scene) =>
    compareDisturbed(report, scene, { title, pick: (all) => all, ms: 1000, target: 1 }),
  );
}
