// A member sleeps for two seconds beside a bulk writer, then increments: the longest stall of its event loop until
// that is acknowledged. Neither is the manager.
import { digits, median, milliseconds, now, rounds } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { increment, keyOf, own, recordOf, storeJobs } from "../lib/stores.js";

const PAUSE_MS = 2000;
const KEYS = 100_000;

export const jobs = {
  ...storeJobs,
  async writeUntil(end) {
    let written = 0;
    while (now() < end) {
      for (let i = 0; i < 1000; i++, written++) own.store.set(keyOf(written % KEYS), recordOf(written));
      await own.store.sync();
    }
    return written;
  },
  async wakeAt(end) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, end - now());
    const start = now();
    let last = start;
    let stall = 0;
    const tick = () => {
      stall = Math.max(stall, now() - last);
      last = now();
    };
    const ticking = setInterval(tick, 1);
    await increment();
    tick();
    clearInterval(ticking);
    return { stall, wait: now() - start };
  },
};

export function run(report) {
  return withScene(import.meta.url, async (scene) => {
    const [, writer, sleeper] = await scene.members(3);
    const samples = [];
    while (samples.length < Math.min(rounds, 5)) {
      const end = now() + PAUSE_MS;
      const [woken, written] = await Promise.all([sleeper.wakeAt(end), writer.writeUntil(end)]);
      samples.push({ ...woken, written });
      await writer.flush();
      await sleeper.sync();
    }
    const typical = (name) => median(samples.map((sample) => sample[name]));
    const worst = Math.max(...samples.map(({ stall }) => stall));
    const stalls = `the worst of ${samples.length}; median ${digits(typical("stall"))}`;
    const backlog = `${digits(typical("written"))} sets behind, caught up in ${milliseconds(typical("wait"))}`;
    const title = "longest stall in a member that wakes 2 s behind a bulk writer";
    report.bound(title, `${milliseconds(worst)} (${stalls}; ${backlog})`, "50 ms", worst <= 50);
  });
}
