import { Hive } from "../hive.js";

/** How long one burst of work takes. */
export const BURST_MS = 12;

/** Gives the machine its speeds, and returns a store for it. */
export function furnish(machine, options) {
  const { random } = machine;
  machine.latencyMs = { network: random.pick([0.05, 0.2, 1]), disk: random.pick([0.05, 0.3, 2]) };
  machine.socketBufferBytes = random.pick([200, 4096, 4096]);
  machine.canWatch = random.chance(0.7);
  machine.preemption = random.pick([0, 0, 0.01, 0.05]);
  const gcInterval = random.pick([250, 1000, 120_000]);
  return new Hive(machine, { gcInterval, timeout: random.pick([2000, 10_000, 10_000]), ...options });
}

export function gather(hive, count) {
  for (let n = 0; n < count; n++) hive.join({ fsync: hive.machine.random.pick(["interval", "always"]) });
  hive.syncAll();
}

/** Ends every process, one way or another. */
export function endAll(hive) {
  const { machine } = hive;
  const { random } = machine;
  if (random.chance(0.4)) hive.closeAll();
  else machine.switchOff();
  hive.until("close() never ends", () => machine.processes.every((process) => !process.alive));
  if (random.chance(0.5)) hive.losePower();
}

/** Checks the living members, and then what a cold start finds. */
export function verifyTwice(hive) {
  hive.verify();
  endAll(hive);
  hive.join();
  hive.verify();
  hive.history.check(false);
}
