import fs from "node:fs";
import path from "node:path";
import { clusterEnvironment } from "../integrations/cluster-environment.js";
import { createStore, runProgram, socketEnvironment, tempFolder, until } from "../support/index.js";

export const MIB = 2 ** 20;

/** Gives every member the variables `env(folder)`. */
export function withEnv(environment, env) {
  const launcher = async (folder) => {
    const launch = await environment.launcher(folder);
    return (given) => launch({ ...given, ...env(folder) });
  };
  return { ...environment, launcher };
}

/** With `persist: false`. The hive's folder is the temporary directory, so the files are found and removed with it. */
export function transient(environment) {
  const options = { ...environment.options, persist: false };
  return withEnv({ ...environment, options }, (folder) => ({ TMPDIR: folder, TEMP: folder }));
}

export const everySetup = [
  ["socket", socketEnvironment],
  ["socket, persist: false", transient(socketEnvironment)],
  ["cluster", clusterEnvironment()],
  ["cluster, persist: false", transient(clusterEnvironment())],
];

/** For costly tests: each transport once, and each kind of store once. */
export const twoSetups = [everySetup[0], everySetup[3]];

/** The paths at any depth under `folder` whose last part matches. The store may remove files meanwhile. */
export function findFiles(folder, pattern) {
  try {
    return fs.readdirSync(folder, { withFileTypes: true }).flatMap((item) => {
      const file = path.join(folder, item.name);
      if (pattern.test(item.name)) return [file];
      return item.isDirectory() ? findFiles(file, pattern) : [];
    });
  } catch (error) {
    if (error.code === "ENOENT") return [];
    throw error;
  }
}

export const segments = (folder) => findFiles(folder, /^log-/);

export const logBytes = (folder) =>
  segments(folder).reduce((sum, file) => sum + (fs.statSync(file, { throwIfNoEntry: false })?.size ?? 0), 0);

/**
 * Blocks the member's event loop during `meanwhile()`, then runs `fn` in its very next callback, before it has looked
 * at any socket. What `fn` sees of the writes made meanwhile, it has fetched by itself.
 */
export async function afterBlocking(member, meanwhile, fn, argument) {
  const flag = path.join(tempFolder(), "blocked");
  const result = member.run(
    (store, { flag, source, argument }, tools) =>
      new Promise((resolve) => {
        const fs = tools.require("node:fs");
        setImmediate(() => {
          fs.writeFileSync(flag, "");
          while (fs.existsSync(flag)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
        });
        setImmediate(() => resolve((async () => (0, eval)(`(${source})`)(store, argument, tools))()));
      }),
    { flag, source: String(fn), argument },
  );
  await until(() => fs.existsSync(flag));
  await meanwhile();
  fs.rmSync(flag);
  return result;
}

/** The folder of a closed store "test" with `mebibytes` entries of 1 MiB, named by number. */
export async function storeOfSize(mebibytes) {
  const store = createStore();
  for (let i = 0; i < mebibytes; i++) store.set([String(i)], Buffer.alloc(MIB, i));
  await store.close();
  return store.path;
}

/** Runs `body` as a program, in which `open()` gives a handle on the store "test" in `folder`. */
export function runOn(folder, body, options) {
  const source = `
    import { Storage } from "hivemap";
    const open = () => new Storage("test", { path: ${JSON.stringify(folder)} });
    ${body}`;
  return runProgram(source, options);
}
