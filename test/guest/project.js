import fs from "node:fs";
import path from "node:path";
import { root, tempFolder } from "../support/index.js";

/**
 * A user's project with `files`, by name. The package is copied in, as npm would: tools treat a linked one as source.
 * Returns its folder.
 */
export function createProject(files) {
  const project = tempFolder();
  const modules = path.join(project, "node_modules");
  for (const part of ["package.json", "dist"])
    fs.cpSync(path.join(root, part), path.join(modules, "hivemap", part), { recursive: true });
  const { dependencies } = JSON.parse(fs.readFileSync(path.join(root, "package.json"), "utf8"));
  for (const name of Object.keys(dependencies))
    fs.symlinkSync(path.join(root, "node_modules", name), path.join(modules, name), "junction");
  for (const [name, text] of Object.entries({ "package.json": "{}", ...files })) {
    fs.mkdirSync(path.dirname(path.join(project, name)), { recursive: true });
    fs.writeFileSync(path.join(project, name), text);
  }
  return project;
}

export const runnerCases = { "cases.cjs": fs.readFileSync(new URL("runner-cases.cjs", import.meta.url), "utf8") };
