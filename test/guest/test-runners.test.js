// Vitest and node:test, with no configuration. Jest is in test/runtimes.
import path from "node:path";
import { expect, test } from "vitest";
import { root, runNode } from "../support/index.js";
import { createProject, runnerCases } from "./project.js";

/** A test file for each way and time to load the package, since a file loads it only once. */
function projectWith(head) {
  const files = { ...runnerCases };
  for (const [when, load] of [
    ["never", "import"],
    ["before", "import"],
    ["before", "require"],
    ["after", "import"],
    ["after", "require"],
  ]) {
    files[`${when}-${load}.test.mjs`] = `
      import { createRequire } from "node:module";
      ${head}
      const require = createRequire(import.meta.url);
      test("cases", { timeout: 50_000 }, () => require("./cases.cjs")({ load: (name) => ${load}(name), fake, when: "${when}" }));`;
  }
  const cwd = createProject(files);
  return { cwd, env: { NO_COLOR: "1", TMPDIR: cwd } };
}

test("Vitest, with its fake timers installed never, before or after the package is loaded", async () => {
  const project = projectWith(`
    import { test, vi } from "vitest";
    const timers = ["Timeout", "Interval", "Immediate"].flatMap((name) => ["set" + name, "clear" + name]);
    function fake() {
      vi.useFakeTimers({ toFake: [...timers, "Date", "performance", "hrtime", "queueMicrotask"] });
      return { advance: vi.advanceTimersByTime, count: vi.getTimerCount };
    }`);
  const { code, stdout, stderr } = await runNode([path.join(root, "node_modules/vitest/vitest.mjs"), "run"], project);
  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: "" });
  expect(stdout).toMatch(/Tests +5 passed/);
});

test("node:test, likewise", async () => {
  const project = projectWith(`
    import { mock, test } from "node:test";
    function fake() {
      mock.timers.enable({ now: 1_000_000 });
      return { advance: (ms) => mock.timers.tick(ms) };
    }`);
  const { code, stdout, stderr } = await runNode(["--test", "--test-reporter=tap"], project);
  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: "" });
  expect(stdout).toContain("# pass 5");
  expect(stdout).not.toMatch(/HIVEMAP_|StorageError/);
});
