// Preloaded into a member, takes from it what HIDE lists.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import net from "node:net";

const hidden = process.env.HIDE.split(",");

function replace(object, name, replacement) {
  const original = object[name];
  object[name] = function (...args) {
    return replacement(() => original.apply(this, args), ...args);
  };
}

function fail(code) {
  throw Object.assign(new Error(`${code}: hidden`), { code, syscall: "any" });
}

if (hidden.includes("proc")) {
  const isProc = (path) => String(path).startsWith("/proc/");
  replace(fs, "readlinkSync", (real, path) => (isProc(path) ? fail("ENOENT") : real()));
  replace(fs, "existsSync", (real, path) => !isProc(path) && real());
}
if (hidden.includes("linux")) Object.defineProperty(process, "platform", { value: "darwin" });
if (hidden.includes("links")) replace(fs, "linkSync", () => fail("EPERM"));
if (hidden.includes("volume sockets"))
  replace(net.Server.prototype, "listen", (real, { path }) => (/seat-/.test(path) ? fail("ENOTSUP") : real()));
if (hidden.includes("others' sockets"))
  replace(fs, "lstatSync", (real, path) => (/hivemap-socket-/.test(path) ? undefined : real()));
syncBuiltinESMExports();
