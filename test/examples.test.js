import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { root, runNode, tempFolder } from "./support/index.js";

/** Runs an example, checks that it ends well and leaves no file behind, and returns its output. */
async function runExample(name) {
  const scratch = tempFolder();
  const { stdout, ...result } = await runNode([path.join(root, "examples", name)], {
    cwd: scratch,
    env: { TMPDIR: scratch },
  });
  expect(result).toEqual({ code: 0, signal: null, stderr: "" });
  expect(fs.readdirSync(scratch)).toEqual([]);
  return stdout;
}

test("the demo shows the same data at first, after a killed manager, and after a restart", async () => {
  const [, ...sections] = (await runExample("demo.js")).split("\n\n");
  const stages = sections.map((section) =>
    [...section.matchAll(/(manager|worker) +(\d+): (.*)/g)].map(([, role, pid, data]) => ({ role, pid, data })),
  );
  const data = { orders: 3, lamp: "sold in order 1", desk: "sold in order 2", sofa: "sold in order 3" };
  expect(stages).toHaveLength(3);
  for (const answers of stages) {
    expect(answers.map((answer) => JSON.parse(answer.data))).toEqual([data, data, data]);
    expect(answers.map(({ role }) => role).sort()).toEqual(["manager", "worker", "worker"]);
  }

  const killed = stages[0].find(({ role }) => role === "manager").pid;
  expect(stages[1].map(({ pid }) => pid)).not.toContain(killed);
  expect(new Set(stages.flat().map(({ pid }) => pid)).size).toBe(3 + 1 + 3);
});

test("the cached lookup queries the database once for four workers", async () => {
  const output = await runExample("cached-lookup.js");
  expect(output.match(/queries the database/g)).toHaveLength(1);
  expect(output.match(/answered 25 requests with Ann/g)).toHaveLength(4);
});

test("the manager's job runs in one worker, and in another after that one is killed", async () => {
  const output = await runExample("manager-job.js");
  const runs = [...output.matchAll(/worker (\d) sends report (\d)/g)].map(([, worker, run]) => [worker, Number(run)]);
  const [, killed] = output.match(/worker (\d) was killed/);
  const [successor] = runs.at(-1);
  expect(successor).not.toBe(killed);
  expect(runs).toEqual([1, 2, 3, 4, 5, 6].map((run) => [run <= 3 ? killed : successor, run]));
});

test("the service registry lists members by role, and the oldest shuts down", async () => {
  const lines = (await runExample("service-registry.js")).split("\n");
  expect(lines.slice(0, 6)).toEqual([
    "web: web-1, web-2",
    "mailer: mailer-1",
    "web-1 shuts down",
    "web-1 has left",
    "web: web-2",
    "mailer: mailer-1",
  ]);
});

test("the scheduled job does each run once, in one worker and then in another", async () => {
  const runs = [...(await runExample("scheduled-job.js")).matchAll(/worker (\d) does run (\d)/g)];
  expect(runs.map(([, , run]) => run)).toEqual(["1", "2", "3", "4"]);
  const [first, second, third, fourth] = runs.map(([, worker]) => worker);
  expect([second, fourth]).toEqual([first, third]);
  expect(third).not.toBe(first);
});

test("old workers leave when a newer one joins, and so does one that starts late", async () => {
  const lines = (await runExample("newer-version.js")).trimEnd().split("\n");
  expect(lines.slice(0, 2)).toEqual(["version 1 serves, as start 1", "version 1 serves, as start 2"]);
  expect(lines.slice(2).sort()).toEqual([...Array(3).fill("version 1 leaves"), "version 2 serves, as start 3"]);
});
