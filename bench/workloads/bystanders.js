// One process awaits one increment after another, while others only have the store open. It is not the manager.
import { interleave, perSecond } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { incrementRate } from "./counters.js";

export { jobs } from "./counters.js";

const RUN_MS = 400;
const WARM_UP_MS = 1500;

export async function run(report) {
  for (const [count, target] of [
    [4, 3],
    [32, 1],
  ]) {
    await withScene(import.meta.url, async (scene) => {
      const [, member] = await scene.members(count);
      // Redis does no work for an idle connection, so one client stands for all.
      const [client] = await scene.clients(1);
      for (const each of [member, client]) await incrementRate([each], 1, WARM_UP_MS);
      const result = await interleave(
        { hivemap: () => incrementRate([member], 1, RUN_MS), Redis: () => incrementRate([client], 1, RUN_MS) },
        { warmUp: false },
      );
      const title = `awaited \`increment\`s of one process, ${count} have the store open`;
      report.compare(title, result, { peers: ["Redis"], target, format: perSecond });
    });
  }
}
