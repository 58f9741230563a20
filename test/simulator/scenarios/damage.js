import { begin, call, failOnce, segmentsIn } from "../script.js";
import { burst, chooseMix } from "../workload.js";
import { BURST_MS, furnish, gather } from "./setting.js";

const HARMS = {
  flip({ bytes }, random) {
    bytes[random.integer(0, bytes.length - 1)] ^= 1 << random.integer(0, 7);
  },

  /** A record becomes zeros, marker and all. The records behind it say that their writers had read it. */
  blank({ bytes }, random, starts) {
    const at = random.integer(0, starts.length - 2);
    bytes.fill(0, starts[at], starts[at + 1]);
  },

  drop(inode, random, starts) {
    const at = random.integer(0, starts.length - 3);
    const rest = Buffer.from(inode.bytes.subarray(starts[at + 1]));
    inode.truncate(starts[at]);
    inode.append(rest);
  },
};

function recordStarts(bytes) {
  const first = 16 + bytes.readUInt32LE(0);
  const starts = [];
  for (let at = first; at >= 0 && at < bytes.length; at = bytes.indexOf(bytes.subarray(first, first + 8), at + 1))
    starts.push(at);
  return starts;
}

const saysSynced = (bytes) => recordStarts(bytes).some((at) => bytes[at + 34] === 4);

/** A file is harmed while no member runs. The next one has everything, or gets ERR_CORRUPT and leaves the file alone. */
export function damage(machine) {
  const { random, files } = machine;
  const hive = furnish(machine);
  gather(hive, 2);
  burst(hive, chooseMix(random), random.integer(3, 15), BURST_MS);
  machine.run(BURST_MS);
  hive.verify();
  // The last record is then from one who had read all the others.
  const [last] = hive.members;
  call(last, "increment", "last");
  // A snapshot that fails leaves a sealed segment behind, with a successor that says it was synced.
  const isSealed = random.chance(0.2);
  if (isSealed) {
    failOnce(hive, (step, path) => step === "create" && path.endsWith("/snapshot"));
    const flush = begin(last, "flush");
    hive.until("flush() never ends", () => flush.settled);
  }
  machine.switchOff();
  machine.heal();

  const segments = segmentsIn(hive).map((name) => `${hive.logFolder}/${name}`);
  let path = random.pick([hive.snapshot, ...segments]);
  const starts = path === hive.snapshot ? [] : recordStarts(files.find(path).bytes);
  const harm = isSealed && segments.length > 1 ? "cut" : random.pick(starts.length > 3 ? Object.keys(HARMS) : ["flip"]);
  if (harm === "cut") path = segments.at(-2);
  const inode = files.find(path);
  if (harm !== "cut") HARMS[harm](inode, random, starts);
  else if (saysSynced(files.find(segments.at(-1)).bytes)) inode.truncate(random.integer(0, inode.size - 1));
  const damaged = Buffer.from(inode.bytes);
  machine.note?.("--", `${harm}: ${path}`);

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
