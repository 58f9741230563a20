// The last release that wrote format 1, built from the git history, and members that run it.
import { execFile, spawnSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { beforeAll, describe } from "vitest";
import { root } from "./folders.js";
import { createHive, socketEnvironment } from "./hive.js";
import { clusterWorkers, processes } from "./launchers.js";

const COMMIT = "c722e24";
const PRIMARY = "test/integrations/relaying-primary.js";
const run = promisify(execFile);

/** Its package folder, with the ES modules built. It exists inside `describeWithOldRelease`. */
export const oldReleaseFolder = path.join(root, "node_modules", ".cache", `hivemap-${COMMIT}`);

const urlOf = (file) => pathToFileURL(path.join(oldReleaseFolder, file)).href;

/** A reload replaces the workers and keeps their primary, so its relay is the old release's. */
export const oldClusterEnvironment = {
  launcher: clusterWorkers({ primary: urlOf(PRIMARY) }),
  options: { transport: "cluster" },
};

/** Test files may build at the same time: each does so in a folder of its own, and the first rename wins. */
async function build() {
  if (fs.existsSync(oldReleaseFolder)) return;
  fs.mkdirSync(path.dirname(oldReleaseFolder), { recursive: true });
  const draft = fs.mkdtempSync(`${oldReleaseFolder}-`);
  try {
    const files = ["package.json", "tsconfig.json", "src", PRIMARY];
    await run("git", ["archive", "--output", path.join(draft, "source.tar"), COMMIT, ...files], { cwd: root });
    await run("tar", ["-xf", "source.tar"], { cwd: draft });
    const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
    await run(process.execPath, [tsc, "--noCheck", "--declaration", "false"], { cwd: draft });
    fs.renameSync(draft, oldReleaseFolder);
  } catch (error) {
    if (!fs.existsSync(oldReleaseFolder)) throw error;
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
}

/** `describe`, for tests that need the old release. Without its commit they are skipped, or fail if `CI` is "true". */
export function describeWithOldRelease(title, define) {
  if (spawnSync("git", ["cat-file", "-e", `${COMMIT}^{commit}`], { cwd: root }).status !== 0) {
    const reason = `commit ${COMMIT} is not in the git history (git fetch --unshallow gets it)`;
    if (process.env.CI === "true") throw new Error(`Cannot test "${title}": ${reason}`);
    process.stderr.write(`Skipping "${title}": ${reason}\n`);
    return describe.skip(title, define);
  }
  return describe(title, () => {
    beforeAll(build, 180_000);
    define();
  });
}

const moduleOf = (source) => `data:text/javascript,${encodeURIComponent(source)}`;

const resolver = moduleOf(`
  const parentURL = ${JSON.stringify(urlOf("package.json"))};
  export const resolve = (name, context, next) =>
    next(name, name.split("/")[0] === "hivemap" ? { ...context, parentURL } : context);
`);
const register = moduleOf(`import { register } from "node:module"; register(${JSON.stringify(resolver)});`);

/** Variables that make a process import "hivemap" and its entry points from the old release. */
export const oldReleaseEnv = { NODE_OPTIONS: `--import=${register}` };

/**
 * `createHive`, with `spawnOld` and `joinOld` beside `spawn` and `join`. In such a member the environment's `configure`
 * module gets the old release too, so this serves any backend. Its `require` tool still loads this checkout.
 */
export async function createMixedHive(environment = socketEnvironment, options = {}) {
  let old = false;
  const launcher = async (folder) => {
    const launch = await (environment.launcher ?? processes())(folder);
    return (env) => launch({ ...env, ...(old && oldReleaseEnv) });
  };
  const hive = await createHive({ ...environment, launcher }, options);

  hive.spawnOld = (more) => {
    // spawn() launches before its first pause.
    old = true;
    const spawning = hive.spawn(more);
    old = false;
    return spawning;
  };
  hive.joinOld = async (more) => {
    const member = await hive.spawnOld(more);
    await member.call("sync");
    return member;
  };
  return hive;
}
