import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { root, runNode, tempFolder } from "../support/index.js";
import { installed, needs } from "./installed.js";

needs(installed("@nestjs/core"));

test("the NestJS example loads once for three processes", async () => {
  const project = tempFolder();
  fs.mkdirSync(path.join(project, "node_modules"));
  const link = (name, target) => fs.symlinkSync(target, path.join(project, "node_modules", name), "junction");
  link("hivemap", root);
  for (const name of ["@nestjs", "keyv", "reflect-metadata"]) link(name, installed(name));
  fs.copyFileSync(path.join(root, "examples", "integrations", "nestjs.js"), path.join(project, "main.mjs"));

  const stdout = "the primary queries the database\nthe primary has Ann\na worker has Ann\na worker has Ann\n";
  const result = await runNode(["main.mjs"], { cwd: project, env: { TMPDIR: tempFolder() } });
  expect(result).toEqual({ code: 0, signal: null, stdout, stderr: "" });
});
