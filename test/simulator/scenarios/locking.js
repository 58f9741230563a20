import { faults } from "../faults.js";
import { burst } from "../workload.js";
import { BURST_MS, furnish, gather } from "./setting.js";

/** A lock's holder freezes for about as long as its lease, while others want the lock and other faults pass. */
export function locking(machine) {
  const { random, scheduler } = machine;
  const hive = furnish(machine);
  gather(hive, 3);
  faults.freezeHolder(hive, random);
  for (let n = random.integer(0, 2); n > 0; n--) {
    scheduler.after(random.between(0, 9000), () => {
      burst(hive, { lock: 1 }, 3, BURST_MS);
      faults[random.pick(["crash", "cut", "freeze", "clockJump", "fullDisk"])](hive, random);
    });
  }
  machine.run(9000 + BURST_MS);
  machine.heal();
  hive.verify();
}
