import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { expect, test } from "vitest";
import { root } from "../support/index.js";
import { installed, needs } from "./installed.js";

needs(installed("oldest-typescript"));

test("TypeScript 5.0 takes every declaration, and the programs of test/package/types", { timeout: 180_000 }, () => {
  const ts = createRequire(import.meta.url)(installed("oldest-typescript"));
  expect(ts.versionMajorMinor).toBe("5.0");
  const { exports } = JSON.parse(fs.readFileSync(path.join(root, "package.json"), "utf8"));
  const declarations = Object.values(exports)
    .flatMap((entry) => (entry.import ? [entry.import, entry.require] : []))
    .map((file) => file.replace(/\.(c?)js$/, ".d.$1ts"));
  const programs = ["plain", "schema", "released"].map((name) => `test/package/types/${name}.ts`);
  const options = { strict: true, target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.NodeNext, types: ["node"] };
  const files = [...declarations, ...programs].map((file) => path.join(root, file));
  const program = ts.createProgram(files, options);

  // What the peers' own declarations need is theirs to say.
  const ours = program.getSourceFiles().filter(({ fileName }) => !fileName.includes("/node_modules/"));
  const problems = ours.flatMap((file) => ts.getPreEmitDiagnostics(program, file));
  expect(ts.formatDiagnostics(problems, ts.createCompilerHost(options))).toBe("");
});
