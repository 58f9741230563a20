// The samples of the pages Deploying and Testing, run as they are printed.
import { fork } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { transformSync } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { openStore, root, runNode, tempFolder } from "../support/index.js";
import { freePort } from "../support/ports.js";
import { createProject } from "./project.js";

/** The samples of a page as JavaScript, by the file name in their first line. */
function samplesOf(page) {
  const text = fs.readFileSync(path.join(root, "docs", page), "utf8");
  const samples = Array.from(text.matchAll(/^```ts\n([^]*?)^```$/gm), ([, code]) => [
    `${/^\/\/ (\S+)\.ts\n/.exec(code)[1]}.mjs`,
    transformSync(code, { loader: "ts" }).code,
  ]);
  return Object.fromEntries(samples);
}

const deploying = samplesOf("deploying.md");
const clean = { code: 0, signal: null, stderr: "" };

test("every sample of Deploying is run below", () => {
  expect(Object.keys(deploying)).toEqual(["store.mjs", "server.mjs", "drop-privileges.mjs", "backup.mjs"]);
});

test("releases share the store in DATA_DIR, and leave nothing in their own folders", async () => {
  const env = { DATA_DIR: path.join(tempFolder(), "data") };
  const main = `import { store } from "./store.mjs"; console.log(await store.increment("starts"));`;
  for (const stdout of ["1\n", "2\n"]) {
    const cwd = createProject({ ...deploying, "main.mjs": main });
    const before = fs.readdirSync(cwd);
    expect(await runNode(["main.mjs"], { cwd, env })).toEqual({ ...clean, stdout });
    expect(fs.readdirSync(cwd)).toEqual(before);
  }
});

test("the server is restarted in turn, backed up as it runs, shut down and restored", async () => {
  const cwd = createProject(deploying);
  const DATA_DIR = tempFolder();
  async function startServer() {
    const PORT = await freePort();
    const env = { ...process.env, DATA_DIR, PORT, HOST: "127.0.0.1" };
    const child = fork("server.mjs", { cwd, env, execArgv: [] });
    const exited = once(child, "exit");
    onTestFinished(() => (child.kill("SIGKILL"), exited));
    await once(child, "message");
    return {
      visit: async () => (await fetch(`http://127.0.0.1:${PORT}`)).json(),
      stop: (signal) => (child.kill(signal), exited),
    };
  }

  const old = await startServer();
  expect(await old.visit()).toBe(1);
  const next = await startServer();
  expect(await Promise.all([old.stop("SIGTERM"), next.visit()])).toEqual([[0, null], 2]);
  expect(await runNode(["backup.mjs", "copy.db"], { cwd, env: { DATA_DIR } })).toMatchObject(clean);
  expect(await next.visit()).toBe(3);
  expect(await next.stop("SIGINT")).toEqual([0, null]);

  const visitsIn = async (file) => {
    const folder = tempFolder();
    fs.copyFileSync(file, path.join(folder, "app.db"));
    return (await openStore({ name: "app", path: folder })).get("visits");
  };
  expect([await visitsIn(path.join(DATA_DIR, "app.db")), await visitsIn(path.join(cwd, "copy.db"))]).toEqual([3, 2]);
});

test("a store that is opened after dropping privileges is the new user's", async ({ skip }) => {
  if (process.getuid() !== 0) skip("only root can change its user");
  const env = { DATA_DIR: tempFolder(), APP_UID: 65534, APP_GID: 65534 };
  fs.chownSync(env.DATA_DIR, 65534, 65534);
  expect(await runNode(["drop-privileges.mjs"], { cwd: createProject(deploying), env })).toMatchObject(clean);
  expect(fs.statSync(path.join(env.DATA_DIR, "app.db")).uid).toBe(65534);
});

test("the samples of Testing pass", async () => {
  const samples = samplesOf("testing.md");
  const options = { cwd: createProject(samples), env: { NO_COLOR: "1" } };
  expect(Object.keys(samples)).toHaveLength(4);
  expect(await runNode(["--test", "--test-reporter=tap"], options)).toEqual({
    ...clean,
    stdout: expect.stringContaining("# pass 3"),
  });
  expect(await runNode([path.join(root, "node_modules/vitest/vitest.mjs"), "run", "spec"], options)).toEqual({
    ...clean,
    stdout: expect.stringMatching(/Tests +1 passed/),
  });
});
