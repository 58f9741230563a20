import { buildWith } from "./builds.js";
import { Machine } from "./machine/machine.js";
import { damage } from "./scenarios/damage.js";
import { destruction } from "./scenarios/destruction.js";
import { locking } from "./scenarios/locking.js";
import { migration } from "./scenarios/migration.js";
import { stories } from "./scenarios/stories.js";
import { mixed } from "./scenarios/mixed.js";
import { removal } from "./scenarios/removal.js";

export const SCENARIOS = { mixed, removal, locking, damage, destruction, migration, ...stories };

/** Runs one seed. The same seed always does the same. Returns what went wrong, if anything, and some figures. */
export function simulate(seed, { scenario = "mixed", mutation, trace } = {}) {
  const machine = new Machine(buildWith(mutation), seed, trace);
  SCENARIOS[scenario](machine);
  machine.switchOff();
  return { failure: machine.failure, simulatedMs: machine.now, tasks: machine.scheduler.tasksRun };
}

export function replayCommand(seed, { scenario = "mixed", mutation } = {}) {
  const flags = [scenario !== "mixed" && `--scenario ${scenario}`, mutation && `--mutation ${mutation}`];
  return ["npm run simulate -- --seed", seed, ...flags.filter(Boolean)].join(" ");
}
