// The wait for one process's increments while another disturbs it.
import { interleave, milliseconds, now, quantile, sleep } from "./measure.js";
import { increment } from "./stores.js";

export const disturbedJobs = {
  /**
   * The 99th percentile of increments that fall due once a millisecond. Calls made back to back would count a long
   * stall once among thousands of quick calls, so those that fell due while this process was held up wait from then.
   */
  async tail(end) {
    const waits = [];
    for (let due = now(); due < end; await sleep(1)) {
      const woke = now();
      for (; due <= woke && due < end; due++) {
        // The timer's own lateness, up to two milliseconds, is not the store's.
        const start = Math.min(woke, due + 2);
        waits.push(increment().then(() => now() - start));
      }
    }
    return quantile(await Promise.all(waits), 0.99);
  },
};

/** `pick(processes)` gives, of four, the one whose job `disturb(end)` runs and the one that is measured. */
export async function compareDisturbed(report, scene, { title, pick, ms, count, target, prepare }) {
  const contender = (processes) => async () => {
    const [disturber, measured] = pick(processes);
    const end = now() + ms;
    return (await Promise.all([measured.tail(end), disturber.disturb(end)]))[0];
  };
  const [members, clients] = [await scene.members(4), await scene.clients(4)];
  for (const processes of [members, clients]) await prepare?.(processes);
  const contenders = { hivemap: contender(members), Redis: contender(clients) };
  const result = await interleave(contenders, { count });
  report.compare(title, result, { peers: ["Redis"], target, lowerIsBetter: true, format: milliseconds });
}
