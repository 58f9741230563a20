import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import { tempFolder, until } from "../support/index.js";

export const portableMember = fileURLToPath(new URL("portable-member.js", import.meta.url));

function start(cwd, [execPath, ...args]) {
  const child = spawn(execPath, args, { cwd });
  const closed = once(child, "close");
  let stderr = "";
  child.stderr.on("data", (text) => (stderr += text));
  child.stdin.on("error", () => {});
  const kill = () => (child.kill("SIGKILL"), closed);
  onTestFinished(kill);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    kill,
    async call(...call) {
      child.stdin.write(`${JSON.stringify(call)}\n`);
      const { value, done } = await lines.next();
      if (done) throw new Error(`The member ended with ${await closed}: ${stderr}`);
      return JSON.parse(value);
    },
    async end() {
      child.stdin.end();
      expect([...(await closed), stderr]).toEqual([0, null, ""]);
    },
  };
}

/**
 * Puts portable-member.js, run by `command`, in one store with plain Node: as manager, as member, and as a script that
 * ends with a write outstanding. Returns the name of the runtime that it found itself in.
 */
export async function shareWithNode(command) {
  const folder = tempFolder();
  const first = start(folder, command);
  expect(await first.call("isManager")).toBe(true);
  const plain = start(folder, [process.execPath, portableMember]);
  await first.call("writeSample");
  expect(await plain.call("readsSample")).toBe(true);
  expect(Math.max(...(await Promise.all([first.call("count"), plain.call("count")])))).toBe(100);

  // Others judge a manager that they cannot reach by its lease.
  const files = path.join(folder, "test.hivemap");
  const lease = path.join(
    files,
    fs.readdirSync(files).find((name) => name.startsWith("seat-")),
    "lease",
  );
  const renewals = new Set([undefined]);
  await until(() => renewals.add(fs.statSync(lease, { throwIfNoEntry: false })?.mtimeMs).size > 2);

  await first.kill();
  expect(await plain.call("count")).toBe(150);
  await plain.call("writeSample");
  const second = start(folder, command);
  expect([await second.call("isManager"), await second.call("readsSample")]).toEqual([false, true]);
  await plain.kill();
  expect([await second.call("count"), await second.call("isManager")]).toEqual([200, true]);

  const runtime = await second.call("runtime");
  await Promise.all([second.call("set", "last", "saved"), second.end()]);
  expect(await start(folder, [process.execPath, portableMember]).call("get", "last")).toBe("saved");
  return runtime;
}
