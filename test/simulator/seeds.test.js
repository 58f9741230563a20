import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { loadBuild } from "./machine/build.js";
import { stories } from "./scenarios/stories.js";
import { SCENARIOS, simulate } from "./simulate.js";

const CLI = fileURLToPath(new URL("cli.js", import.meta.url));
const LIMIT_MS = 300_000;

function run(args) {
  return new Promise((resolve) => {
    const options = { maxBuffer: 2 ** 28, timeout: LIMIT_MS };
    execFile(process.execPath, [CLI, ...args.split(" ")], options, (error, output) =>
      resolve({ status: error ? error.code : 0, output }),
    );
  });
}

test.each([
  ["mixed", 700],
  ["removal", 100],
  ["locking", 50],
  ["damage", 200],
  ["destruction", 200],
  ["migration", 200],
])(
  "the %s scenario holds for %i seeds",
  async (scenario, count) => {
    const { status, output } = await run(`--scenario ${scenario} --count ${count}`);
    expect(output).toMatch(new RegExp(`^${count} seeds from 1, 0 failed`));
    expect(status).toBe(0);
  },
  LIMIT_MS,
);

test.each(Object.keys(stories))("the story %s holds", (scenario) => {
  for (let seed = 1; seed <= 10; seed++) expect(simulate(seed, { scenario }).failure, `seed ${seed}`).toBeUndefined();
});

const RANDOM = Object.keys(SCENARIOS).filter((name) => !(name in stories));

test.each(RANDOM)("a seed of the %s scenario replays step for step", async (scenario) => {
  const steps = (seed) => {
    const lines = [];
    simulate(seed, { scenario, trace: (line) => lines.push(line) });
    return lines.join("\n");
  };
  const [first, other, again] = [steps(7), steps(8), steps(7)];
  expect(again).toBe(first);
  expect(other).not.toBe(first);
  // In a fresh process too, which no earlier seed can have marked.
  expect((await run(`--scenario ${scenario} --seed 7`)).output.slice(0, first.length)).toBe(first);
});

describe("the simulator can fail", () => {
  test.each([
    ["repeats", "mixed", /guarantee 3|model/],
    ["checksum", "damage", /guarantee|model|error|damage/],
    ["fsync", "mixed", /guarantee [24]/],
    ["lease", "locking", /lock:/],
    ["seal", "mixed", /liveness|guarantee/],
    ["tears", "damage", /guarantee|model/],
    ["fragments", "mixed", /ERR_CORRUPT/],
    ["salt", "mixed", /ERR_CORRUPT|guarantee 4/],
    ["vouching", "damage", /guarantee|model/],
    ["synced", "damage", /guarantee|model/],
    ["exit", "mixed", /guarantee 2/],
    ["fresh", "mixed", /fresh:/],
    ["clock", "mixed", /time:/],
    ["upgrade", "migration", /upgrade:/],
    ["fence", "late-snapshot", /story:|ERR_CORRUPT/],
    ["on-demand", "late-segment", /guarantee 4/],
    ["base", "late-creator", /story:|ERR_CORRUPT/],
    ["end", "late-removal", /story:/],
    ["renewal", "late-suspension", /story:/],
    ["unsynced", "failed-fsync", /story:|ERR_CORRUPT/],
    ["inspection", "removed-segment", /guarantee 4|story:/],
    ["repair", "removed-segment", /ERR_CORRUPT/],
    ["second-look", "late-look", /has lost data/],
    ["bound", "full-log", /story:/],
    ["clear", "mixed", /model: .* has the (keys|claims) /],
    ["overlay", "mixed", /model: .* reads /],
    ["spoil", "mixed", /model: .*(spoiled|-loaded)/],
    ["invalidate", "mixed", /model: .*(spoiled|-loaded)/],
    ["lapse", "mixed", /model: .* has in /],
  ])(
    "with the mutation %s",
    async (mutation, scenario, verdict) => {
      const { status, output } = await run(`--mutation ${mutation} --scenario ${scenario} --count 5000`);
      const [failure] = /^Seed \d+ failed\..*/m.exec(output) ?? [output];
      expect(failure).toMatch(verdict);
      expect(status).toBe(1);
    },
    LIMIT_MS,
  );

  test("and prints a command that fails again", async () => {
    const { output } = await run("--mutation clear");
    const replay = await run(/^Replay: npm run simulate -- (.*)/m.exec(output)[1]);
    expect(replay.output).toContain(/^Seed \d+ failed\..*/m.exec(output)[0]);
  });

  test("a mutation whose target is gone is an error", () => {
    expect(() => loadBuild([["index.js", /no such code/, ""]])).toThrow(/no longer has/);
  });
});
