import { burst, chooseMix } from "../workload.js";
import { BURST_MS, furnish, gather, verifyTwice } from "./setting.js";

/** Another process runs `rm -r`, one name at a time. */
export function remove(machine, path) {
  const rm = machine.spawn();
  rm.turn(() => {
    try {
      rm.host.disk.remove(path);
    } catch (error) {
      if (error.code !== "ENOTEMPTY") throw error;
    }
  });
  rm.kill();
}

/** Files are removed under members that are at work. Nothing may be lost, and it must all be saved again. */
export function removal(machine) {
  const { random, scheduler, files } = machine;
  const hive = furnish(machine);
  const mix = chooseMix(random);
  hive.expectedErrors.add("ERR_IO");
  hive.losesFiles = true;
  gather(hive, random.integer(1, 3));

  for (let rounds = random.integer(1, 2); rounds > 0; rounds--) {
    const inside = [...files.find(hive.logFolder).entries.keys()].map((name) => `${hive.logFolder}/${name}`);
    const socket = `${inside.findLast((path) => path.includes("seat-"))}/sock`;
    const path = random.pick([hive.folder, hive.folder, hive.logFolder, hive.snapshot, socket, random.pick(inside)]);
    hive.resting = false;
    if (random.chance(0.8)) burst(hive, mix, random.integer(3, 15), BURST_MS);
    scheduler.after(random.between(0, BURST_MS), () => {
      remove(machine, path);
      // With the snapshot gone too, nothing tells a newcomer that the store exists.
      if (path !== hive.folder && path !== hive.snapshot) scheduler.after(random.between(0, 3), () => hive.join());
    });
    machine.run(1500);
    hive.verify();
  }
  verifyTwice(hive);
}
