// The ways to start members. A launcher is called with the working folder of a hive and gives `launch(env)`, which
// starts member-main.js and resolves to `{ pid, exited, signal(name) }`.
import { fork, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { Worker } from "node:worker_threads";
import { onTestFinished } from "vitest";
import { createGate } from "./until.js";

const memberMain = fileURLToPath(new URL("member-main.js", import.meta.url));
const primaryMain = fileURLToPath(new URL("primary-main.js", import.meta.url));

/** Unrelated processes, with no IPC channel. */
export function processes({ execPath = process.execPath, execArgv = [] } = {}) {
  return (cwd) => (env) => {
    const child = spawn(execPath, [...execArgv, memberMain], {
      cwd,
      env: { ...process.env, ...env },
      stdio: ["ignore", "inherit", "inherit"],
    });
    return { pid: child.pid, exited: once(child, "exit"), signal: (name) => child.kill(name) };
  };
}

/** Threads of the test's process. They can be killed but not frozen. */
export function threads() {
  return () => (env) => {
    const thread = new Worker(memberMain, { env: { ...process.env, ...env }, execArgv: [] });
    thread.on("error", (error) => console.error(error));
    return {
      pid: process.pid,
      exited: new Promise((resolve) => thread.on("exit", resolve)),
      signal(name) {
        if (name !== "SIGKILL") throw new Error(`A thread cannot take ${name}`);
        void thread.terminate();
      },
    };
  };
}

/** Workers of one `node:cluster` primary, which first imports the module at the URL `primary`, if given. */
export function clusterWorkers({ primary, serialization = "json" } = {}) {
  return async (cwd) => {
    const settings = JSON.stringify({ exec: memberMain, serialization, primary });
    const child = fork(primaryMain, [settings], { cwd, execArgv: [] });
    const primaryExited = once(child, "exit");
    onTestFinished(async () => {
      child.kill("SIGKILL");
      await primaryExited;
    });
    await Promise.race([once(child, "message"), primaryExited]);
    if (child.exitCode !== null) throw new Error("The primary exited as it started");

    const workers = [];
    child.on("message", ({ id, pid, exited }) => (exited ? workers[id].exited.open() : workers[id].started.open(pid)));
    return async (env) => {
      const worker = { started: createGate(), exited: createGate() };
      child.send({ id: workers.push(worker) - 1, env });
      const pid = await worker.started;
      return { pid, exited: Promise.race([worker.exited, primaryExited]), signal: (name) => signal(pid, name) };
    };
  };
}

function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (error.code !== "ESRCH") throw error;
  }
}
