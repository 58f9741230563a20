// One process awaits one increment after another, while others only have the store open. It is not the manager.
// The first two seconds of new processes are measured once, and shown apart.
import { interleave, perSecond } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { incrementRate } from "./counters.js";

export { jobs } from "./counters.js";

const RUN_MS = 400;
const FIRST_MS = 2000;
/** For each member. Each compiles the code for itself, and they share the cores. */
const WARM_UP_MS = 300;

export async function run(report) {
  for (const [count, target] of [
    [4, 3],
    [32, 1],
  ]) {
    await withScene(import.meta.url, async (scene) => {
      const [, member] = await scene.members(count);
      // Redis does no work for an idle connection, so one client stands for all.
      const [client] = await scene.clients(1);
      const rates = (ms) => ({
        hivemap: () => incrementRate([member], 1, ms),
        Redis: () => incrementRate([client], 1, ms),
      });
      const first = await interleave(rates(FIRST_MS), { count: 1, warmUp: false });
      await incrementRate([member], 1, count * WARM_UP_MS);
      const result = await interleave(rates(RUN_MS));
      const title = `awaited \`increment\`s of one process, ${count} have the store open`;
      report.compare(title, result, { peers: ["Redis"], target, format: perSecond });
      report.compare(`${title}, in their first two seconds`, first, { peers: ["Redis"], format: perSecond });
    });
  }
}
