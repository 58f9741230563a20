// An application behaves as it did before it opened a store.
import { describe, expect, test } from "vitest";
import { root, runProgram } from "../support/index.js";

describe.for(["import", "require"])("a manager that was loaded by %s", (load) => {
  /** Runs `before`, opens a store, waits until it holds its lease, and runs `after`. */
  const run = (before, after) =>
    runProgram(`
      import fs from "node:fs";
      import { createRequire } from "node:module";
      const require = createRequire(${JSON.stringify(`${root}/`)});
      const { until } = await import(${JSON.stringify(new URL("../support/until.js", import.meta.url))});
      ${before}
      const store = new (await ${load}("hivemap")).Storage("test");
      await store.sync();
      const lease = "test.hivemap/" + fs.readdirSync("test.hivemap").find((name) => name.startsWith("seat-")) + "/lease";
      await until(() => fs.existsSync(lease));
      // The lock of proper-lockfile is a folder.
      if (!fs.statSync(lease).isDirectory()) throw new Error("proper-lockfile is not in use");
      ${after}`);
  const signal = (name) => `setInterval(() => {}, 1000); process.kill(process.pid, "${name}");`;

  test.for(["SIGTERM", "SIGINT"])("lets a once-listener for %s finish its shutdown", async (name) => {
    const shutDown = `async () => (console.log(await store.increment("n")), process.exit(7))`;
    const result = await run(`process.once("${name}", () => setTimeout(${shutDown}, 200));`, signal(name));
    expect(result).toEqual({ code: 7, signal: null, stdout: "1\n", stderr: "" });
  });

  test("dies of a signal while it is busy", async () => {
    expect(await run("", `${signal("SIGTERM")} for (;;);`)).toMatchObject({ signal: "SIGTERM", stderr: "" });
  });

  test("has patched nothing, and listens only for the exit", async () => {
    const before = `
      const survey = () => [process, fs, globalThis, Error].flatMap((object) =>
        Reflect.ownKeys(object).map((key) => [key, Object.getOwnPropertyDescriptor(object, key).value]));
      // Node makes some globals when they are first used.
      for (const key of Reflect.ownKeys(globalThis)) globalThis[key];
      const [before, events] = [survey(), process.eventNames()];`;
    const after = `
      const changed = survey().filter(([key, value]) => !before.some((old) => old[0] === key && Object.is(old[1], value)));
      console.log(JSON.stringify({
        changed: changed.map(([key]) => String(key)).filter((key) => !/^_eventsCount$|^Symbol.hivemap/.test(key)),
        events: process.eventNames().filter((name) => !events.includes(name) && name !== "exit"),
        loaded: Object.keys(require.cache).filter((file) => /signal-exit|graceful-fs|proper-lockfile/.test(file)),
      }));`;
    const { stdout, stderr } = await run(before, after);
    expect(stdout && JSON.parse(stdout), stderr).toEqual({ changed: [], events: [], loaded: [] });
  });

  test.for(["before", "after"])("leaves signal-exit and proper-lockfile, loaded %s it, to their user", async (when) => {
    const use = `
      require("proper-lockfile").lockSync("own", { realpath: false });
      require("signal-exit")((code, signal) => console.log(signal, fs.existsSync("own.lock")), { alwaysLast: true });`;
    const result = await (when === "before" ? run(use, signal("SIGTERM")) : run("", use + signal("SIGTERM")));
    expect(result).toEqual({ code: null, signal: "SIGTERM", stdout: "SIGTERM false\n", stderr: "" });
  });
});
