// For tests that tell the simulator what happens, step by step.

import { expect } from "vitest";
import { buildWith } from "./builds.js";
import { Hive } from "./hive.js";
import { Machine } from "./machine/machine.js";

/** Plays a story on a fresh machine for each of some seeds, with all the checks on. */
export function play(story, seeds = 10) {
  for (let seed = 1; seed <= seeds; seed++) {
    const machine = new Machine(buildWith(), seed);
    try {
      story(new Hive(machine), machine);
    } finally {
      machine.switchOff();
      expect(machine.failure, `seed ${seed}`).toBeUndefined();
    }
  }
}

/** Adds members one by one, so that the first is the manager. */
export function start(hive, count, options) {
  return Array.from({ length: count }, () => {
    const member = hive.join(options);
    call(member, "sync");
    return member;
  });
}

/** Starts an awaited call. The object that it returns gets its `value` or `error`. */
export function begin(member, method, ...args) {
  const outcome = { settled: false };
  const settle = (key) => (result) => Object.assign(outcome, { settled: true, [key]: result });
  member.after(0, (store) => member.await(method, store[method](...args), settle("value"), settle("error")));
  return outcome;
}

export function finish(hive, outcome) {
  hive.until("a call never settles", () => outcome.settled);
  if (outcome.error) throw outcome.error;
  return outcome.value;
}

export function call(member, method, ...args) {
  return finish(member.hive, begin(member, method, ...args));
}

/** What a new member reads once all the others are gone. */
export function readCold(hive, path) {
  hive.machine.switchOff();
  return start(hive, 1)[0].store.get(path);
}

export function namesIn(machine, folder) {
  return [...(machine.files.find(folder)?.entries.keys() ?? [])].sort();
}

/** Fails the next disk call that matches. */
export function failOnce(hive, matches) {
  const { machine } = hive;
  hive.expectedErrors.add("ERR_IO");
  machine.diskFault = (call, path) => matches(call, path) && (machine.heal(), "EIO");
}
