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
