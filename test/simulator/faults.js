// What goes wrong. Each fault is set off at some moment in a burst of work, and may return how long it lasts.

import { actions, holdLock } from "./workload.js";

/** Long enough to lose the manager's role, and long enough to be suspended. */
const LONG_FREEZES_MS = [3300, 3300, 3300, 9000];

const CALLS = "append append appending appending appending write exists stat send rename rename sync syncFolder create link list open read remove mkdir listen connect"; // prettier-ignore
const WRITES = ["write", "append", "appending", "create", "mkdir", "link"];

/** Most often the manager. */
function victim(hive, random) {
  return (random.chance(0.7) && hive.manager) || random.pick(hive.members);
}

/** Springs between two I/O steps: either some steps on in one process, or at a certain call in any. */
function trap(hive, random, spring) {
  const target = random.chance(0.4) && victim(hive, random)?.process;
  const wanted = random.pick(CALLS.split(" "));
  let left = random.integer(1, target ? 30 : 4);
  hive.machine.trap((process, call) => (target ? process === target : call === wanted) && --left === 0, spring);
}

function breakDisk(hive, random, fault) {
  const { machine } = hive;
  const ms = random.pick([2, 10, 300, 1200]);
  hive.expectedErrors.add("ERR_IO");
  machine.diskFault = fault;
  machine.scheduler.after(ms, () => machine.diskFault === fault && (machine.diskFault = () => undefined));
  return ms;
}

export const faults = {
  crash: (hive, random) => void victim(hive, random)?.process.kill(),
  crashMidway: (hive, random) => trap(hive, random, (process) => process.kill()),
  crashAll: (hive) => hive.machine.switchOff(),
  powerLoss: (hive) => hive.losePower(),
  powerLossMidway: (hive, random) => trap(hive, random, () => hive.losePower()),

  freeze(hive, random) {
    const ms = random.chance(0.5) ? random.between(1, 50) : random.pick(LONG_FREEZES_MS);
    victim(hive, random)?.process.freeze(ms);
    return ms;
  },

  freezeMidway(hive, random) {
    const ms = random.chance(0.4) ? random.between(1, 50) : random.pick(LONG_FREEZES_MS);
    trap(hive, random, (process) => process.freeze(ms));
    return ms;
  },

  freezeHolder(hive, random) {
    const holder = random.pick(hive.members);
    const rival = hive.members.find((member) => member !== holder);
    const granted = () => {
      hive.machine.scheduler.after(0, () => holder.process.freeze(random.pick([6900, 8500, 12_000])));
      rival.after(1, () => holdLock(rival, 2, { timeout: 20_000 }));
    };
    if (rival) holder.after(0, () => hive.resting || holdLock(holder, 2, { granted }));
  },

  cut: ({ machine }, random) => random.pick([...machine.sockets])?.cut(),
  close: (hive, random) => ((member) => member?.after(0, () => member.close()))(victim(hive, random)),
  closeAll: (hive) => hive.closeAll(),

  exit(hive, random) {
    const member = victim(hive, random);
    member?.after(0, () => (actions.trail(member, random), member.exit()));
  },

  /** A process that writes and exits before its first turn has ended. */
  script(hive, random) {
    const member = hive.join();
    member.now(() => (actions.trail(member, random), member.exit()));
  },

  clockJump({ machine }, random) {
    const ms = machine.fakedMs === 0 ? random.pick([-3_600_000, -50, 50, 3_600_000]) : 0;
    machine.epochMs += ms;
    machine.jumpedMs += Math.abs(ms);
  },

  /** As on Windows, where another process is inside its append. */
  busyGuard({ machine }, random) {
    const fault = (machine.diskFault = (call) => call === "append" && random.chance(0.5) && "EBUSY");
    machine.scheduler.after(10, () => machine.diskFault === fault && (machine.diskFault = () => undefined));
  },

  fullDisk: (hive, random) =>
    breakDisk(hive, random, (call) => WRITES.includes(call) && random.chance(0.7) && "ENOSPC"),

  failingCall(hive, random) {
    const failing = random.pick(["sync", "sync", "syncFolder", "rename", "remove", "open", "read"]);
    const chance = random.pick([0.3, 1]);
    return breakDisk(hive, random, (call) => call === failing && random.chance(chance) && "EIO");
  },
};

/** The faults of one run. Those between two steps find the most, and are never left out together. */
export function chooseFaults(random) {
  const weights = Object.fromEntries(Object.keys(faults).map((name) => [name, random.pick([0, 0, 1, 2])]));
  // It takes many simulated seconds, and so costs the most.
  weights.freezeHolder /= 4;
  return { ...weights, crash: weights.crash + 1, [random.pick(["crashMidway", "freezeMidway"])]: 2 };
}
