import { chooseFaults, faults } from "../faults.js";
import { burst, chooseMix } from "../workload.js";
import { BURST_MS, furnish, verifyTwice } from "./setting.js";

/** Rounds of work with faults in them, and newcomers in place of the dead. */
export function mixed(machine) {
  const { random, scheduler } = machine;
  const bounds = [{ maxSize: random.integer(2, 6) }, { maxBytes: random.integer(850, 1500) }];
  const hive = furnish(machine, random.chance(0.2) ? random.pick(bounds) : {});
  if (random.chance(0.05)) machine.fakedMs = 86_400_000;
  const [mix, weights] = [chooseMix(random), chooseFaults(random)];
  const size = random.pick([2, 2, 3, 3, 4]);
  const alwaysShare = random.pick([0, 0.5, 1]);
  const join = () =>
    hive.join({ fsync: random.chance(alwaysShare) ? "always" : "interval", guest: random.chance(0.02) });
  let rounds = random.integer(1, 4);

  // A round is a task, so that it comes even while a process is frozen in the middle of a call.
  function round(faultCount) {
    for (let n = hive.members.length; n < size; n++) {
      if (n === 0 || random.chance(0.8)) scheduler.after(random.between(0, BURST_MS / 2), join);
    }
    burst(hive, mix, random.integer(3, 10), BURST_MS);
    let lastsMs = 0;
    for (let n = 0; n < faultCount; n++) {
      scheduler.after(random.between(0, BURST_MS), () => {
        const name = random.weighted(weights);
        machine.note?.("--", `fault: ${name}`);
        lastsMs = Math.max(lastsMs, faults[name](hive, random) ?? 0);
      });
    }
    scheduler.after(BURST_MS, () => {
      // The next round meets the fault in force, or as it ends.
      const pauseMs = random.pick([0, 20, lastsMs - 150, lastsMs - BURST_MS, random.chance(0.2) ? 260 : 5]);
      scheduler.after(Math.max(0, pauseMs), () => rounds-- > 0 && round(random.pick([1, 1, 2, 3])));
    });
  }

  round(random.pick([0, 0, 1]));
  hive.until("the rounds never end", () => rounds < 0);
  machine.heal();
  hive.rest();
  if (hive.members.length === 0) join();
  verifyTwice(hive);
}
