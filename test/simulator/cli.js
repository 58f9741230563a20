import { parseArgs } from "node:util";
import { MUTATIONS } from "./builds.js";
import { replayCommand, SCENARIOS, simulate } from "./simulate.js";

const USAGE = `Usage: npm run simulate -- [options]
  --seed N          replay one seed, printing every step
  --from N          the first seed of a run (1)
  --count N         how many seeds to run (1000)
  --scenario NAME   ${Object.keys(SCENARIOS).join(", ")} (mixed)
  --mutation NAME   take out a safeguard: ${Object.keys(MUTATIONS).join(", ")}
  --failures N      stop after this many (1)`;

function readArguments() {
  const names = ["seed", "from", "count", "scenario", "mutation", "failures"];
  const { values } = parseArgs({ options: Object.fromEntries(names.map((name) => [name, { type: "string" }])) });
  const number = (name, fallback) => {
    if (values[name] !== undefined && !/^\d{1,9}$/.test(values[name]))
      throw new Error(`--${name} takes a whole number.`);
    return Number(values[name] ?? fallback);
  };
  const choice = (name, choices) => {
    if (values[name] !== undefined && !Object.hasOwn(choices, values[name])) throw new Error(`No such --${name}.`);
    return values[name];
  };
  const replay = values.seed !== undefined;
  return {
    from: replay ? number("seed") : number("from", 1),
    count: replay ? 1 : number("count", 1000),
    maxFailures: number("failures", 1),
    options: {
      scenario: choice("scenario", SCENARIOS),
      mutation: choice("mutation", MUTATIONS),
      trace: replay ? console.log : undefined,
    },
  };
}

function main({ from, count, maxFailures, options }) {
  const total = { seeds: 0, failures: 0, tasks: 0, simulatedMs: 0 };
  const report = () => {
    const { user, system } = process.cpuUsage();
    const work = `${total.tasks} tasks, ${Math.round(total.simulatedMs / 1000)} s simulated`;
    const cpu = `${((user + system) / 1e6).toFixed(1)} s of CPU`;
    console.log(`${total.seeds} seeds from ${from}, ${total.failures} failed (${work}, ${cpu})`);
  };
  while (total.seeds < count && total.failures < maxFailures) {
    const seed = from + total.seeds++;
    const { failure, tasks, simulatedMs } = simulate(seed, options);
    total.tasks += tasks;
    total.simulatedMs += simulatedMs;
    if (failure) {
      total.failures++;
      console.log(`Seed ${seed} failed. ${failure}\nReplay: ${replayCommand(seed, options)}`);
    }
    if (total.seeds % 5000 === 0 && total.seeds < count) report();
  }
  report();
  process.exitCode = total.failures > 0 ? 1 : 0;
}

// Simulated loaders are often slow.
process.removeAllListeners("warning");

let run;
try {
  run = readArguments();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}
main(run);
