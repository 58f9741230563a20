// Each simulated process runs the built package in a `vm` context with a microtask queue of its own.
//
// So promises are real, yet a turn of one process runs to its end synchronously. And a process can stop in the middle
// of a synchronous disk call, with its stack and its microtasks held, while the others take whole turns.

import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import vm from "node:vm";

const DIST = fileURLToPath(new URL("../../../dist/cjs/", import.meta.url));

// Globals are slow to reach in a context, so each module gets them as parameters.
const OWN = "Array Object Promise Math Number String Symbol Map Set Reflect JSON Infinity NaN".split(" ");
const SHARED = { Buffer, Uint8Array, ArrayBuffer, DataView, Error, AbortController, AbortSignal, TextDecoder, process };

const drain = new vm.Script("");

/** The built package with some edits, each `[file, pattern, replacement]`. An edit that matches nothing throws. */
export class Build {
  #scripts = new Map();
  #idle = [];

  constructor(edits) {
    for (const [file] of edits) {
      let source = readFileSync(join(DIST, file), "utf8");
      for (const [, pattern, replacement] of edits.filter(([other]) => other === file)) {
        const edited = source.replace(pattern, replacement);
        if (edited === source) throw new Error(`${file} no longer has ${pattern}. Update the simulator's edit.`);
        source = edited;
      }
      this.script(join(DIST, file), source);
    }
  }

  script(filename, source) {
    if (!this.#scripts.has(filename)) {
      const globals = [...OWN, ...Object.keys(SHARED)];
      const body = source ?? readFileSync(filename, "utf8");
      const code = `((${globals}) => function (exports, require, module) {${body}\n})`;
      this.#scripts.set(filename, new vm.Script(code, { filename }));
    }
    return this.#scripts.get(filename);
  }

  /** Realms are costly to make, so they serve one process after another. */
  borrow() {
    return this.#idle.pop() ?? new Realm(this);
  }

  giveBack(realm) {
    this.#idle.push(realm);
  }
}

class Realm {
  #context = vm.createContext({}, { microtaskMode: "afterEvaluate" });
  #globals = [...vm.runInContext(`[${OWN}]`, this.#context), ...Object.values(SHARED)];
  #modules = new Map();
  #build;

  Promise = vm.runInContext("Promise", this.#context);
  /** Like `promise.then`. A handler from outside the realm would be queued outside it. */
  then = vm.runInContext("(promise, ok, failed) => void promise.then((v) => ok(v), (e) => failed(e))", this.#context);

  constructor(build) {
    this.#build = build;
    this.Storage = this.#load(join(DIST, "index.js")).Storage;
    this.localBackend = this.#load(join(DIST, "backends/local/index.js")).localBackend;
    this.Capture = this.#load(join(DIST, "replica/snapshot.js")).Capture;
  }

  runMicrotasks() {
    drain.runInContext(this.#context);
  }

  #load(filename) {
    if (!this.#modules.has(filename)) {
      const module = { exports: {} };
      this.#modules.set(filename, module);
      const outside = createRequire(filename);
      // msgpackr is quick only with arrays of its own realm.
      const isInside = (id) => id.startsWith(".") || id === "msgpackr";
      const require = (id) => (isInside(id) ? this.#load(outside.resolve(id)) : outside(id));
      this.#build.script(filename).runInContext(this.#context)(...this.#globals)(module.exports, require, module);
    }
    return this.#modules.get(filename).exports;
  }
}
