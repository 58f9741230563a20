import { faults } from "../faults.js";
import { OldRelease } from "../old-release.js";
import { burst, chooseMix } from "../workload.js";
import { BURST_MS, furnish, verifyTwice } from "./setting.js";

const FAULTS = ["crashMidway", "crashMidway", "freezeMidway", "powerLossMidway", "failingCall", "fullDisk", "script"];

/** New members come to a store of format 1, whose last member may still be writing. Faults meet each step. */
export function migration(machine) {
  const { random, scheduler } = machine;
  const hive = furnish(machine);
  const old = (hive.oldRelease = new OldRelease(hive));
  const endsAfterMs = random.pick([0, 0, 5, 60]);
  if (endsAfterMs === 0) old.process.kill();
  else old.writeFor(endsAfterMs);

  for (let n = random.integer(0, 2); n > 0; n--) {
    scheduler.after(random.pick([0, endsAfterMs]), () => faults[random.pick(FAULTS)](hive, random));
  }
  for (let n = random.integer(1, 3); n > 0; n--) scheduler.after(random.between(0, 3), () => hive.join());
  burst(hive, chooseMix(random), random.integer(0, 5), BURST_MS);
  machine.run(endsAfterMs + 3 * BURST_MS);
  machine.heal();
  hive.rest();
  if (hive.members.length === 0) hive.join();
  verifyTwice(hive);
}
