// Preloaded in a member: `fs.watch` is refused, or never reports anything.
import { EventEmitter } from "node:events";
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

fs.watch = () => {
  if (process.env.HIVEMAP_TEST_WATCH === "refused") {
    throw Object.assign(new Error("ENOSPC: System limit for number of file watchers reached"), { code: "ENOSPC" });
  }
  const watcher = new EventEmitter();
  return Object.assign(watcher, { close() {}, ref: () => watcher, unref: () => watcher });
};
syncBuiltinESMExports();
