import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { loadBuild } from "./machine/build.js";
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
  ["mixed", 1000],
  ["removal", 100],
  ["locking", 50],
  ["damage", 200],
  ["destruction", 200],
])(
  "the %s scenario holds for %i seeds",
  async (scenario, count) => {
    const { status, output } = await run(`--scenario ${scenario} --count ${count}`);
    expect(output).toMatch(new RegExp(`^${count} seeds from 1, 0 failed`));
    expect(status).toBe(0);
  },
  LIMIT_MS,
);

test.each(Object.keys(SCENARIOS))("a seed of the %s scenario replays step for step", async (scenario) => {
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
    ["fence", "mixed", /guarantee [24]/],
    ["repeats", "mixed", /guarantee 3|model/],
    ["checksum", "damage", /guarantee|model|error|damage/],
    ["fsync", "mixed", /guarantee [24]/],
    ["lease", "locking", /lock:/],
    ["clear", "mixed", /model: .* has the (keys|claims) /],
    ["overlay", "mixed", /model: .* reads /],
    ["spoil", "mixed", /model: .* granted.* should have .* spoiled/],
  ])(
    "with the mutation %s, and prints a command that fails again",
    async (mutation, scenario, verdict) => {
      const { status, output } = await run(`--mutation ${mutation} --scenario ${scenario} --count 5000`);
      const [failure] = /^Seed \d+ failed\..*/m.exec(output) ?? [output];
      expect(failure).toMatch(verdict);
      expect(status).toBe(1);
      const replay = await run(/^Replay: npm run simulate -- (.*)/m.exec(output)[1]);
      expect(replay.output).toContain(failure);
    },
    LIMIT_MS,
  );

  test("a mutation whose target is gone is an error", () => {
    expect(() => loadBuild([["index.js", /no such code/, ""]])).toThrow(/no longer has/);
  });
});
