import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { compileFunction } from "node:vm";
import { transformSync } from "esbuild";
import { TurnPromise } from "./microtasks.js";

const DIST = fileURLToPath(new URL("../../../dist/cjs/", import.meta.url));

/**
 * Loads a copy of the built package that runs on the simulator's promises. `edits` are `[file, pattern, replacement]`,
 * and one that matches nothing throws.
 */
export function loadBuild(edits) {
  const sources = new Map();
  const sourceOf = (filename) => sources.get(filename) ?? readFileSync(filename, "utf8");
  for (const [file, pattern, replacement] of edits) {
    const source = sourceOf(join(DIST, file));
    const edited = source.replace(pattern, replacement);
    if (edited === source) throw new Error(`${file} no longer has ${pattern}. Update the simulator's edit.`);
    sources.set(join(DIST, file), edited);
  }

  const modules = new Map();
  function load(filename) {
    if (!modules.has(filename)) {
      const outside = createRequire(filename);
      const require = (id) => (id.startsWith(".") ? load(outside.resolve(id)) : outside(id));
      const run = compileFunction(withoutAwait(sourceOf(filename)), ["exports", "require", "Promise"], { filename });
      modules.set(filename, {});
      run(modules.get(filename), require, TurnPromise);
    }
    return modules.get(filename);
  }

  const { Kind, KEEP_TTL, ENTRY_TTL, decodeBatch } = load(join(DIST, "replica/operation.js"));
  return {
    load: (file) => load(join(DIST, file)),
    kindNames: new Map(Object.entries(Kind).map(([name, kind]) => [kind, name])),
    KEEP_TTL,
    ENTRY_TTL,
    decodeBatch,
    decodeValue: load(join(DIST, "data/decode.js")).decodeValue,
    Storage: load(join(DIST, "index.js")).Storage,
    localBackend: load(join(DIST, "backends/local/index.js")).localBackend,
    Capture: load(join(DIST, "replica/snapshot.js")).Capture,
  };
}

/** An `async` function always uses Node's promises, so it becomes a generator that uses the `Promise` in scope. */
function withoutAwait(source) {
  return source.includes("async ") ? transformSync(source, { supported: { "async-await": false } }).code : source;
}
