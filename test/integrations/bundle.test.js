import path from "node:path";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { root, runNode, tempFolder } from "../support/index.js";
import { portableMember, shareWithNode } from "./portable.js";

/** One file, in a folder with no node_modules above it. */
async function bundle(format, options) {
  const outfile = path.join(tempFolder(), format === "esm" ? "app.mjs" : "app.cjs");
  const { warnings } = await build({ bundle: true, platform: "node", minify: true, format, outfile, ...options });
  expect(warnings).toEqual([]);
  return outfile;
}

test.for(["cjs", "esm"])("a bundle in %s format works as manager and as member", async (format) => {
  await shareWithNode([process.execPath, await bundle(format, { entryPoints: [portableMember] })]);
});

test.for([
  ["esm", "cluster-transport.js", "300 visits\n"],
  ["cjs", "cluster-shared-cache.cjs", "hello from 1 / hello from 2 / 3 entries\n"],
])("a bundle in %s format of the example %s works", async ([format, name, stdout]) => {
  const file = await bundle(format, { entryPoints: [path.join(root, "examples", "integrations", name)] });
  expect(await runNode([file], { cwd: tempFolder() })).toEqual({ code: 0, signal: null, stdout, stderr: "" });
});
