import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { root, runNode, tempFolder } from "../support/index.js";

const folder = path.join(root, "examples", "integrations");

const outputs = {
  "cluster-shared-cache.cjs": ["hello from 1 / hello from 2 / 3 entries"],
  "cluster-transport.js": ["300 visits"],
  "express-rate-limit.js": ["50 admitted, 30 refused"],
  "express-session.js": [
    "/login worker 1: Ann",
    "/me worker 2: Ann",
    "/logout worker 1: nobody",
    "/me worker 2: nobody",
  ],
  "fastify.js": ["worker 1: visit 1", "worker 2: visit 2", "worker 1: visit 3", "Too Many Requests"],
  "rate-limiter-flexible.js": ["5 of 8 attempts were admitted"],
  "unstorage.js": ["update users:ann { name: 'Ann' }"],
  "keyv.js": ["the primary queries the database", "the primary has Ann", "a worker has Ann", "a worker has Ann"],
  // Which workers is the load balancer's choice.
  "socket.io.js": ["Bob hears: hello from Ann", expect.stringMatching(/^The lobby has clients of workers \d and \d$/)],
};

// The tests in test/runtimes run these.
const elsewhere = ["nestjs.js", "next", "pm2-app.js"];

test.for(fs.readdirSync(folder).filter((name) => !elsewhere.includes(name)))("%s", async (name) => {
  const cwd = tempFolder();
  const { stdout, ...ending } = await runNode([path.join(folder, name)], { cwd, env: { TMPDIR: tempFolder() } });
  expect(ending).toEqual({ code: 0, signal: null, stderr: "" });
  expect(stdout.trimEnd().split("\n")).toEqual(outputs[name]);
  expect(fs.readdirSync(cwd)).toEqual([]);
});
