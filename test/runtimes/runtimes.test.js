import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { portableMember, shareWithNode } from "../integrations/portable.js";
import { root, tempFolder } from "../support/index.js";
import { needs, runtimes } from "./installed.js";

// Deno would otherwise ask the network whether it is out of date.
process.env.DENO_NO_UPDATE_CHECK = "1";

describe.for(Object.entries(runtimes))("%s", ([name, execPath]) => {
  needs(execPath);
  const command = name === "Deno" ? [execPath, "run", "--allow-all"] : [execPath];

  test("shares a store with the Node that runs the tests, as manager and as member", async () => {
    expect(await shareWithNode([...command, portableMember])).toBe(name);
  });

  test.for([
    ["cluster-transport.js", "300 visits\n"],
    ["cluster-shared-cache.cjs", "hello from 1 / hello from 2 / 3 entries\n"],
  ])("runs the example %s", async ([example, stdout], { signal }) => {
    const file = path.join(root, "examples", "integrations", example);
    const output = await promisify(execFile)(execPath, [...command.slice(1), file], { cwd: tempFolder(), signal });
    expect(output).toEqual({ stdout, stderr: "" });
  });
});
