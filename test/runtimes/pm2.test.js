import { execFile } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { json } from "node:stream/consumers";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { root, sleep, tempFolder, until } from "../support/index.js";
import { freePort } from "../support/ports.js";
import { installed, needs } from "./installed.js";

const executable = installed("pm2/bin/pm2");
needs(executable);

/** A PM2 of this test's own, which calls nobody. */
function privatePm2(cwd, port) {
  const env = {
    PATH: `${path.dirname(process.execPath)}${path.delimiter}${process.env.PATH}`,
    PORT: port,
    HOME: cwd,
    PM2_HOME: path.join(cwd, "pm2"),
    PM2_DISCRETE_MODE: "true",
    PM2_DISABLE_VERSION_CHECK: "true",
    PM2_NO_INTERACTION: "true",
  };
  const pm2 = (...args) => promisify(execFile)(process.execPath, [executable, ...args], { cwd, env });
  onTestFinished(() => pm2("kill"));
  return pm2;
}

test("under PM2, nothing acknowledged is lost to a reload, scaling or kills", { timeout: 240_000 }, async () => {
  const folder = tempFolder();
  const port = await freePort();
  const pm2 = privatePm2(folder, port);
  const app = path.join(root, "examples", "integrations", "pm2-app.js");
  const start = () =>
    pm2("start", app, "--name=counter", "-i", "2", "--wait-ready", "--listen-timeout=60000", "--kill-timeout=30000");

  async function ask(method) {
    // A connection that the primary hands to a worker as it is killed can be left unanswered.
    const request = http.request({
      host: "127.0.0.1",
      port,
      method,
      agent: false,
      signal: AbortSignal.timeout(10_000),
    });
    return json((await once(request.end(), "response"))[0]);
  }
  const answers = [];
  let unanswered = 0;
  let loading = true;
  onTestFinished(() => void (loading = false));
  async function load() {
    for (; loading; await sleep(5))
      await ask("POST").then(
        (answer) => answers.push(answer),
        () => unanswered++,
      );
  }
  /** Waits until `count` instances, none of them in `old`, have answered. */
  async function servedBy(count, old = []) {
    const from = answers.length;
    const pids = () => [...new Set(answers.slice(from).map(({ pid }) => pid))].filter((pid) => !old.includes(pid));
    await until(() => pids().length >= count, 60_000);
    return pids();
  }

  await start();
  const loads = [load(), load()];
  const first = await servedBy(2);
  await pm2("reload", "counter");
  await servedBy(2, first);
  await pm2("scale", "counter", "3");
  const three = await servedBy(3, first);

  const { manager } = await until(() => three.includes(answers.at(-1).manager) && answers.at(-1));
  process.kill(manager, "SIGKILL");
  await servedBy(3, [manager]);
  await pm2("scale", "counter", "2");
  const two = JSON.parse((await pm2("jlist")).stdout).map(({ pid }) => pid);
  expect(two).toHaveLength(2);
  for (const pid of two) process.kill(pid, "SIGKILL");
  await servedBy(2, [...three, ...two]);
  loading = false;
  await Promise.all(loads);

  await pm2("kill");
  await start();
  const { count } = await until(() => ask("GET").catch(() => {}));
  const counts = answers.map((answer) => answer.count);
  // A lost increment would be counted again.
  expect(new Set(counts).size).toBe(counts.length);
  expect(count).toBeGreaterThanOrEqual(Math.max(...counts));
  expect(count).toBeLessThanOrEqual(counts.length + unanswered);

  const logs = path.join(folder, "pm2", "logs");
  const errors = fs.readdirSync(logs).filter((name) => name.includes("error"));
  expect([...new Set(errors.map((name) => fs.readFileSync(path.join(logs, name), "utf8")))]).toEqual([""]);
});
