import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished } from "vitest";
import { openStore, root, tempFolder, until } from "../support/index.js";

export const manifest = JSON.parse(fs.readFileSync(path.join(root, "package.json"), "utf8"));
export const bin = path.join(root, manifest.bin.hivemap);

/** Starts a program, which ends with the test at the latest. `stdout` and `stderr` grow as it prints. */
export function start(program, args, { input, env, ...options } = {}) {
  const child = spawn(program, args, { detached: true, env: { ...process.env, ...env }, ...options });
  const run = { child, stdout: "", stderr: "", ended: false };
  for (const name of ["stdout", "stderr"]) child[name]?.setEncoding("utf8").on("data", (text) => (run[name] += text));
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  run.result = once(child, "close").then(([code]) => {
    run.ended = true;
    return { code, stdout: run.stdout, stderr: run.stderr };
  });
  /** The lines of JSON printed so far. */
  run.json = () =>
    run.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  onTestFinished(async () => {
    if (!run.ended) child.kill("SIGKILL");
    await run.result;
  });
  return run;
}

/** Runs the command to its end. */
export function hivemap(args, options) {
  return start(process.execPath, [bin, ...args], options).result;
}

/** The command, aimed at one store: a handle, a hive, or `{ name, path }`. `flags` replace `--path`. */
export function commandFor({ name = "test", folder, path = folder ?? tempFolder() } = {}, flags = ["--path", path]) {
  const args = (command, ...rest) => [command, name, ...flags, ...rest];
  const cli = (...words) => hivemap(args(...words));
  return Object.assign(cli, {
    store: { name, path },
    args,
    start: (...words) => start(process.execPath, [bin, ...args(...words)]),
    /** What a command that must succeed prints. */
    async text(...words) {
      const result = await cli(...words);
      expect(result.code, result.stderr).toBe(0);
      return result.stdout;
    },
    json: async (...words) => JSON.parse(await cli.text(...words, "--json")),
    /** Resolves once it is watching. */
    async watch(...words) {
      const run = cli.start("watch", ...words);
      await until(() => run.stderr.includes("Watching") || run.ended);
      return run;
    },
  });
}

/** A store that `fill` has written to and that is closed again. */
export async function stoppedStore(fill, options) {
  const store = await openStore(options);
  await fill(store);
  await store.close();
  return commandFor(store);
}

export function fileWith(contents) {
  const file = path.join(tempFolder(), "input.json");
  fs.writeFileSync(file, contents);
  return file;
}

/** Differs after any change in a folder, even one that was undone. */
export function fingerprint(folder) {
  return ["", ...fs.readdirSync(folder, { recursive: true }).sort()].map((name) => {
    const file = path.join(folder, name);
    const stats = fs.statSync(file);
    return [name, stats.mtimeMs, stats.isFile() && createHash("sha1").update(fs.readFileSync(file)).digest("hex")];
  });
}

/** Whether tests that need `what` can run. In CI they must. */
export function available(what, present) {
  if (!present && !process.env.CI) console.warn(`Skipping the command's tests that need ${what}.`);
  return present || Boolean(process.env.CI);
}
