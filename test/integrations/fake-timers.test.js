import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { root, runNode, tempFolder } from "../support/index.js";

const scenario = new URL("fake-timers-scenario.js", import.meta.url);

const cases = [
  ["before", "import"],
  ["before", "require"],
  ["after", "import"],
  ["after", "require"],
];

// A run of Vitest with a file for each case, since a file loads the package only once.
test("Vitest's fake timers, installed before or after an import or a require", async () => {
  const project = tempFolder();
  const toFake = ["Timeout", "Interval", "Immediate"].flatMap((name) => [`set${name}`, `clear${name}`]);
  toFake.push("Date", "performance", "hrtime", "queueMicrotask");
  for (const [when, load] of cases) {
    const source = `
      import { createRequire } from "node:module";
      import { followsFakeClock } from ${JSON.stringify(fileURLToPath(scenario))};
      const require = createRequire(import.meta.url);
      const fake = () => vi.useFakeTimers(${JSON.stringify({ toFake })});
      test("TTLs follow the faked clock", async () => {
        if (${when === "before"}) fake();
        const { Storage } = await ${load}(${JSON.stringify(path.join(root, "dist", load === "import" ? "esm" : "cjs", "index.js"))});
        if (${when === "after"}) fake();
        await followsFakeClock(Storage, ${JSON.stringify(tempFolder())}, (ms) => vi.advanceTimersByTime(ms));
        vi.runAllTimers();
      }, 30_000);`;
    fs.writeFileSync(path.join(project, `${when}-${load}.test.mjs`), source);
  }
  const config = "export default { test: { globals: true, server: { deps: { external: [/dist/] } } } };";
  fs.writeFileSync(path.join(project, "vitest.config.mjs"), config);
  const vitest = path.join(root, "node_modules", "vitest", "vitest.mjs");
  const { code, stdout, stderr } = await runNode([vitest, "run"], { cwd: project, env: { NO_COLOR: "1" } });
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/Tests +4 passed/);
});

test.for(cases)("node:test's mock timers, installed %s the %s", async ([when, load]) => {
  const source = `
    const { mock } = require("node:test");
    const fake = () => mock.timers.enable({ now: 1_000_000 });
    (async () => {
      const { followsFakeClock } = await import(${JSON.stringify(scenario)});
      if (${when === "before"}) fake();
      const { Storage } = await ${load}("hivemap");
      if (${when === "after"}) fake();
      await followsFakeClock(Storage, ${JSON.stringify(tempFolder())}, (ms) => mock.timers.tick(ms));
      console.log("finished");
    })();`;
  const result = await runNode(["--no-warnings", "--input-type=commonjs", "-e", source]);
  expect(result).toEqual({ code: 0, signal: null, stdout: "finished\n", stderr: "" });
});
