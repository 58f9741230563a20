import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { onTestFinished } from "vitest";
import { root, tempFolder } from "./folders.js";

/** Runs Node to its end and gives `{ code, signal, stdout, stderr }`. What is still running after the test is killed. */
export async function runNode(args, { cwd = root, env } = {}) {
  // Detached, the child leads a process group that holds its own children too.
  const child = spawn(process.execPath, args, { cwd, env: { ...process.env, ...env }, detached: true });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
  let ended = false;
  const closed = once(child, "close").finally(() => (ended = true));
  onTestFinished(async () => {
    if (!ended) process.kill(-child.pid, "SIGKILL");
    await closed;
  });
  const [code, signal] = await closed;
  return { code, signal, ...output };
}

/** Runs `source` as a user's program, in which "hivemap" is this checkout. A `filename` in .cjs makes it CommonJS. */
export function runProgram(source, { filename = "main.mjs", ...options } = {}) {
  const project = tempFolder();
  fs.mkdirSync(path.join(project, "node_modules"));
  fs.symlinkSync(root, path.join(project, "node_modules", "hivemap"), "junction");
  fs.writeFileSync(path.join(project, filename), source);
  return runNode([path.join(project, filename)], { cwd: project, ...options });
}
