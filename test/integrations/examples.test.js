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
  "keyv.js": ["the primary queries the database", "the primary has Ann", "a worker has Ann", "a worker has Ann"],
  "socket.io.js": ["Bob hears: hello from Ann", "The lobby has clients of workers 1 and 2"],
};

// test/runtimes/pm2.test.js runs the one for PM2.
test.for(fs.readdirSync(folder).filter((name) => name !== "pm2-app.js"))("%s", async (name) => {
  const cwd = tempFolder();
  const result = await runNode([path.join(folder, name)], { cwd, env: { TMPDIR: tempFolder() } });
  expect(result).toEqual({ code: 0, signal: null, stdout: `${outputs[name].join("\n")}\n`, stderr: "" });
  expect(fs.readdirSync(cwd)).toEqual([]);
});
