import { expect, test } from "vitest";
import { createProject, runnerCases } from "../guest/project.js";
import { runNode } from "../support/index.js";
import { installed, needs } from "./installed.js";

const jest = installed("jest/bin/jest.js");
needs(jest);

const fake = `() => (jest.useFakeTimers(), { advance: jest.advanceTimersByTime, count: jest.getTimerCount })`;
const files = { ...runnerCases };
// In one process, the stores that a file leaves open live on through the files after it.
for (const when of ["never", "before", "after"]) {
  files[`${when}.test.js`] = `
    test("cases", () => require("./cases.cjs")({ load: require, fake: ${fake}, when: "${when}" }), 50_000);`;
}
files["entry-points.test.js"] = `
  test("those that need no peer load", async () => {
    for (const name of ["cluster", "redis", "keyv", "express-rate-limit"]) require("hivemap/" + name);
    const cache = new (require("hivemap/cluster-shared-cache"))();
    await cache.set("key", 1);
    expect(await cache.get("key")).toBe(1);
  }, 50_000);`;

test.for(["-i", "-i --env jsdom", "--maxWorkers 2", `-i --testEnvironmentOptions {"globalsCleanup":"on"}`])(
  "jest %s passes, and complains of nothing",
  { timeout: 120_000 },
  async (flags) => {
    const cwd = createProject(files);
    const env = { FORCE_COLOR: "0", TMPDIR: cwd };
    const { code, stdout, stderr } = await runNode([jest, ...flags.split(" ")], { cwd, env });
    expect({ code, stdout }, stderr).toEqual({ code: 0, stdout: "" });
    // Jest reports on stderr.
    const complaints = stderr
      .split("\n")
      .filter((line) => !/^(PASS |Test Suites:|Tests:|Snapshots:|Time:|Ran all|$)/.test(line));
    expect(complaints).toEqual([]);
    expect(stderr).toMatch(/Tests: +4 passed/);
  },
);
