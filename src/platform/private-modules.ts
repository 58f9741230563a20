// Runs a copy of a CommonJS dependency that nothing else in the process can see, with some of what it uses replaced.

import { readFileSync } from "node:fs";
import Module from "node:module";
import { compileFunction } from "node:vm";

export interface Replacements {
  /** By the name that is passed to `require`. */
  readonly modules: Record<string, unknown>;
  readonly globals: Record<string, unknown>;
}

/** This file is built as ESM and as CommonJS, so it can use neither `import.meta` nor `__filename`. */
function ownFile(): string {
  const before = Object.getOwnPropertyDescriptor(Error, "prepareStackTrace");
  Error.prepareStackTrace = (_, sites) => sites[0]?.getFileName();
  try {
    return new Error().stack!;
  } finally {
    if (before) Object.defineProperty(Error, "prepareStackTrace", before);
    else Reflect.deleteProperty(Error, "prepareStackTrace");
  }
}

/** Throws where the dependency is not on the disk, as in a bundle. */
export function loadPrivately(name: string, { modules, globals }: Replacements): unknown {
  function load(id: string, from: string): unknown {
    if (Object.hasOwn(modules, id)) return modules[id];
    const filename = Module.createRequire(from).resolve(id);
    const source = readFileSync(filename, "utf8");
    if (filename.endsWith(".json")) return JSON.parse(source);
    const module = { exports: {} };
    const scope = { ...globals, module, exports: module.exports, require: (next: string) => load(next, filename) };
    Reflect.apply(compileFunction(source, Object.keys(scope), { filename }), module.exports, Object.values(scope));
    return module.exports;
  }
  return load(name, ownFile());
}
