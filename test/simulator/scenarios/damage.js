import { burst, chooseMix } from "../workload.js";
import { BURST_MS, furnish, gather } from "./setting.js";

/** A bit flips while no member runs. The next one has everything, or gets ERR_CORRUPT and leaves the file alone. */
export function damage(machine) {
  const { random, files } = machine;
  const hive = furnish(machine);
  gather(hive, 2);
  burst(hive, chooseMix(random), random.integer(3, 15), BURST_MS);
  machine.run(BURST_MS);
  hive.verify();
  machine.switchOff();

  const segments = [...files.find(hive.logFolder).entries.keys()].filter((name) => name.startsWith("log-"));
  const path = random.pick([hive.snapshot, ...segments.map((name) => `${hive.logFolder}/${name}`)]);
  const { bytes } = files.find(path);
  bytes[random.integer(0, bytes.length - 1)] ^= 1 << random.integer(0, 7);
  const damaged = Buffer.from(bytes);
  machine.note?.("--", `a bit flips in ${path}`);

  hive.expectedErrors.add("ERR_CORRUPT");
  const member = hive.join();
  let refusal;
  member.now(() => member.barrier("sync", undefined, (error) => (refusal = error)));
  hive.settle();
  if (refusal === undefined) {
    hive.verify();
    hive.history.check(false);
  } else if (!refusal.message.includes(path) || !files.find(path)?.bytes.equals(damaged)) {
    machine.fail(`damage: ${path} is not named, or not left alone: ${refusal.message}`);
  }
}
