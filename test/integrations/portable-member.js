// A member that any runtime can run and a bundler can bundle. Each line of input is a call, as JSON, and each line of
// output its result. It ends with its input.
import { createInterface } from "node:readline";
import { isDeepStrictEqual } from "node:util";
import { Storage } from "hivemap";
import { awkwardKeys, exactValues } from "../support/samples.js";

const store = new Storage("test");

// Node 20 takes no two invalid dates for equal.
const values = { ...exactValues, "an invalid Date": null };
const sample = { values, awkwardKeys, large: Buffer.alloc(1_000_000, "hive") };

const calls = {
  runtime: () => ["Bun", "Deno"].find((name) => name in globalThis) ?? `Node ${parseInt(process.versions.node)}`,
  isManager: () => store.sync().then(() => store.isManager),
  count: async () => (await Promise.all(Array.from({ length: 50 }, () => store.increment("count")))).at(-1),
  get: (path) => store.sync().then(() => store.get(path)),
  set: (path, value) => store.set(path, value),
  writeSample: () => (store.set("sample", sample), store.flush()),
  readsSample: async () => isDeepStrictEqual(await calls.get("sample"), sample),
};

createInterface({ input: process.stdin }).on("line", async (line) => {
  const [name, ...args] = JSON.parse(line);
  console.log(JSON.stringify((await calls[name](...args)) ?? null));
});
