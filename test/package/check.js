// Checks the package as users get it: `node test/package/check.js`. It needs the npm registry, for the dependencies.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const root = fileURLToPath(new URL("../..", import.meta.url));
const manifest = JSON.parse(fs.readFileSync(path.join(root, "package.json"), "utf8"));
const optionalPeers = Object.keys(manifest.peerDependenciesMeta ?? {});
const entryPoints = Object.keys(manifest.exports)
  .filter((subpath) => subpath !== "./package.json")
  .map((subpath) => path.posix.join(manifest.name, subpath));

// Valid as ESM and as CommonJS once compiled. Each run adds one to what the last run saved.
const program = `
import DefaultStorage, { Storage, StorageError } from "hivemap";

async function main(): Promise<void> {
  const store = new Storage<{ runs: number; user: { name: string } }>("check");
  store.set("user.name", "Ann");
  const runs: number = await store.increment("runs");
  const name: string | null = store.get("user.name");
  await store.close();
  try {
    // @ts-expect-error the types are in force
    store.set("user.name", 7);
  } catch (error) {
    console.log(runs, name, error instanceof StorageError && error.code, DefaultStorage === Storage);
  }
}

void main();
`;

function run(cwd, command, ...args) {
  const { error, status, stdout, stderr } = spawnSync(command, args, { cwd, encoding: "utf8" });
  if (error) throw error;
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} failed:\n${stdout}${stderr}`);
  return stdout;
}

const tool = (name) => path.join(root, "node_modules", ".bin", name);

/** The checkout as a git repository of its own, so that changes not yet committed are checked too. */
function copyToRepository(folder) {
  const files = run(root, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0");
  for (const file of files.filter((file) => file && fs.existsSync(path.join(root, file)))) {
    fs.cpSync(path.join(root, file), path.join(folder, file));
  }
  const identity = ["-c", "user.name=check", "-c", "user.email=check@example.invalid", "-c", "commit.gpgsign=false"];
  run(folder, "git", "init");
  run(folder, "git", "add", "--all");
  run(folder, "git", ...identity, "commit", "--message", "Check the package");
  return `git+${pathToFileURL(folder)}`;
}

/** Loads an entry point both ways. Returns false if it needs an optional peer, which is not installed. */
function loadEntryPoint(project, name) {
  const printExports = (module) => `console.log(Object.keys(${module}).sort().join())`;
  try {
    const imported = run(
      project,
      process.execPath,
      "--input-type=module",
      "-e",
      printExports(`await import("${name}")`),
    );
    const required = run(project, process.execPath, "-e", printExports(`require("${name}")`));
    assert.notEqual(imported.trim(), "", `${name} exports nothing`);
    assert.equal(required, imported, `${name} has different exports in CommonJS and ESM`);
    return true;
  } catch (error) {
    const missing = /Cannot find package '([^']+)'/.exec(error.message)?.[1];
    if (name !== manifest.name && optionalPeers.includes(missing)) return false;
    throw error;
  }
}

function checkInstall(project, source) {
  fs.mkdirSync(project);
  fs.writeFileSync(path.join(project, "package.json"), JSON.stringify({ private: true }));
  const nodeTypes = `@types/node@${manifest.devDependencies["@types/node"]}`;
  run(project, "npm", "install", "--no-audit", "--no-fund", "--prefer-offline", source, nodeTypes);

  // Without skipLibCheck, so that a declaration which needs a package that users lack is caught.
  for (const file of ["main.mts", "main.cts"]) fs.writeFileSync(path.join(project, file), program);
  const flags = ["--strict", "--module", "nodenext", "--target", "es2022", "--types", "node"];
  run(project, tool("tsc"), ...flags, "main.mts", "main.cts");
  assert.equal(run(project, process.execPath, "main.mjs"), "1 Ann ERR_CLOSED true\n");
  assert.equal(run(project, process.execPath, "main.cjs"), "2 Ann ERR_CLOSED true\n");

  return entryPoints.filter((name) => loadEntryPoint(project, name));
}

// npm also follows a peer's own peers: unstorage wants ioredis 5, express-rate-limit Express 4, and Next.js React 18.
const neighbours = [
  ["redis@4", "ioredis@4", "keyv@4", "express-rate-limit@6"],
  ["ioredis@6", "express@3", "socket.io-adapter@2.4", "fastify@4", "@fastify/session@10", "react@17"],
];

/** The application has `packages` first. Then it adds hivemap, and installs again from its lock file. */
function checkBeside(project, tarball, packages) {
  fs.mkdirSync(project);
  fs.writeFileSync(path.join(project, "package.json"), JSON.stringify({ private: true }));
  const npm = (...args) => run(project, "npm", ...args, "--no-audit", "--no-fund", "--prefer-offline");
  const installed = () => Object.keys(JSON.parse(fs.readFileSync(path.join(project, "package-lock.json"))).packages);
  npm("install", ...packages);
  const before = installed();
  npm("install", "--strict-peer-deps", tarball);
  npm("ci");
  const added = installed().filter((folder) => !before.includes(folder));
  assert.deepEqual(
    optionalPeers.filter((name) => added.includes(`node_modules/${name}`)),
    [],
  );
}

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-package-"));
try {
  run(root, "npm", "pack", "--pack-destination", scratch);
  const tarball = path.join(scratch, `${manifest.name}-${manifest.version}.tgz`);

  run(root, tool("publint"), "run", tarball, "--strict");
  console.log("publint: clean");
  run(root, tool("attw"), tarball);
  console.log("arethetypeswrong: clean");

  for (const [index, packages] of neighbours.entries()) {
    checkBeside(path.join(scratch, `beside ${index}`), tarball, packages);
    console.log(`installs beside ${packages.join(", ")}`);
  }

  const sources = { "npm pack": tarball, git: copyToRepository(path.join(scratch, "repository")) };
  for (const [label, source] of Object.entries(sources)) {
    const loaded = checkInstall(path.join(scratch, `from ${label}`), source);
    console.log(`installed from ${label}: compiles and runs as ESM and CommonJS; loads ${loaded.join(", ")}`);
  }
} finally {
  fs.rmSync(scratch, { recursive: true, force: true });
}
