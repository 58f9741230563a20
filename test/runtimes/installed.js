// What `npm ci --prefix test/runtimes` installs.
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { beforeEach } from "vitest";

export const installed = (path) => fileURLToPath(new URL(`node_modules/${path}`, import.meta.url));

const { platform, arch } = process;
const node = (version) => installed(`node${version}-${platform}-${arch}/bin/node`);

/** The executable of each runtime. */
export const runtimes = {
  "Node 20": node(20),
  "Node 22": node(22),
  "Node 24": node(24),
  Bun: installed(`@oven/bun-${platform}-${arch === "arm64" ? "aarch64" : arch}/bin/bun`),
  Deno: installed(`@deno/${platform}-${arch}${platform === "linux" ? "-glibc" : ""}/deno`),
};

/** Skips the tests of this file or `describe` unless `path` is there. In CI they fail instead. */
export function needs(path, remedy = "Run: npm ci --prefix test/runtimes") {
  const found = fs.existsSync(path);
  const reason = `${path} is missing. ${remedy}`;
  if (!found) process.stderr.write(`Tests cannot run: ${reason}\n`);
  beforeEach(({ skip }) => {
    if (!found && process.env.CI === "true") throw new Error(reason);
    if (!found) skip(reason);
  });
  return found;
}
