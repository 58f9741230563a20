// Four processes increment one key. For hivemap a fifth is the manager, as Redis is for its clients.
import { interleave, now, perSecond } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { increment, storeJobs } from "../lib/stores.js";

const RUN_MS = 500;
const WARM_UP_MS = 4000;

export const jobs = {
  ...storeJobs,
  async count(inFlight, end) {
    let done = 0;
    let running = true;
    setTimeout(() => (running = false), end - now());
    const lane = async () => {
      for (; running; done++) await increment();
    };
    await Promise.all(Array.from({ length: inFlight }, lane));
    return done;
  },
};

export async function incrementRate(processes, inFlight, ms = RUN_MS) {
  const start = now();
  const counts = await Promise.all(processes.map((each) => each.count(inFlight, start + ms)));
  return (counts.reduce((a, b) => a + b) / (now() - start)) * 1000;
}

export function run(report) {
  return withScene(import.meta.url, async (scene) => {
    const members = (await scene.members(5)).slice(1);
    const clients = await scene.clients(4);
    for (const processes of [members, clients]) await incrementRate(processes, 1, WARM_UP_MS);
    for (const [inFlight, target] of [
      [1, 3],
      [64, 4],
    ]) {
      const result = await interleave({
        hivemap: () => incrementRate(members, inFlight),
        Redis: () => incrementRate(clients, inFlight),
      });
      const title = `\`increment\`, four processes, ${inFlight} in flight each`;
      report.compare(title, result, { peers: ["Redis"], target, format: perSecond });
    }
  });
}
