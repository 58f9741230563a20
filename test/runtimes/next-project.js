// A copy of the Next.js example as a user's project, with the real `next` command.
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { expect } from "vitest";
import { root, until } from "../support/index.js";
import { installed } from "./installed.js";

const files = path.join(root, "test", "runtimes", "next-app");

const OFFLINE = { NEXT_TELEMETRY_DISABLED: "1", NEXT_IGNORE_INCORRECT_LOCKFILE: "1" };

async function freePort() {
  const server = net.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Turbopack follows no link out of a project, so packages are copied: by hard links, where the disk allows. */
function copyPackage(name, modules, from = installed(name)) {
  const to = path.join(modules, name);
  if (fs.existsSync(to) || !fs.existsSync(from)) return;
  for (const entry of fs.readdirSync(from, { recursive: true, withFileTypes: true })) {
    if (!entry.isFile()) continue;
    const source = path.join(entry.parentPath, entry.name);
    const target = path.join(to, path.relative(from, source));
    fs.mkdirSync(path.dirname(target), { recursive: true });
    try {
      fs.linkSync(source, target);
    } catch {
      fs.copyFileSync(source, target);
    }
  }
  copyDependencies(from, modules);
}

function copyDependencies(from, modules) {
  const { dependencies, optionalDependencies } = JSON.parse(fs.readFileSync(path.join(from, "package.json"), "utf8"));
  const installedIn = from.startsWith(installed("")) ? installed("") : path.join(root, "node_modules");
  for (const name of Object.keys({ ...dependencies, ...optionalDependencies })) {
    copyPackage(name, modules, path.join(installedIn, name));
  }
}

/** `application` is a folder of next-app/, and `release` the installed name of Next.js. Call `remove` when done. */
export function createProject(application, release = "next") {
  const scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-test-")));
  const folder = path.join(scratch, "project");
  const modules = path.join(folder, "node_modules");
  const copy = (from, to, filter) => fs.cpSync(from, to, { recursive: true, filter });
  copy(path.join(root, "examples", "integrations", "next"), folder);
  copy(files, folder, (file) => !file.endsWith("-components"));
  copy(path.join(files, application), folder);
  fs.writeFileSync(path.join(folder, "package.json"), "{}");
  for (const name of ["dist", "package.json"]) copy(path.join(root, name), path.join(modules, "hivemap", name));
  copyDependencies(root, modules);
  copyPackage("next", modules, installed(release));
  for (const name of ["react", "react-dom"]) copyPackage(name, modules);

  const bin = path.join(modules, "next", "dist", "bin", "next");
  const data = path.join(scratch, "data");
  const running = new Set();

  function run(args, more, cwd = folder) {
    // Vitest sets NODE_ENV to "test".
    const env = { ...process.env, ...OFFLINE, NODE_ENV: undefined, APPLICATION: application, RELEASE: release };
    const child = spawn(process.execPath, args, { cwd, env: { ...env, DATA_FOLDER: data, ...more }, detached: true });
    const program = { output: "", closed: once(child, "close").finally(() => running.delete(program)) };
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (program.output += text));
    program.stop = () => (running.has(program) && process.kill(-child.pid, "SIGKILL"), program.closed);
    running.add(program);
    return program;
  }

  return {
    folder,
    scratch,
    data,

    async build(name, ...flags) {
      const build = run([bin, "build", ...flags], { NAME: name });
      expect(await build.closed, build.output).toEqual([0, null]);
      return build.output;
    },

    /** `command` is one of `next`, or the path of a standalone server. */
    async start(name, { command = "start", ...env } = {}) {
      const port = await freePort();
      const more = { ...env, NAME: name, PORT: port, HOSTNAME: "127.0.0.1" };
      const server = path.isAbsolute(command)
        ? run([command], more, scratch)
        : run([bin, command, "--hostname", "127.0.0.1"], more);
      await until(() => server.output.includes("Ready") || !running.has(server), 120_000);
      expect(server.output).toContain("Ready");

      server.fetch = (url, init) => fetch(`http://127.0.0.1:${port}${url}`, init);
      server.text = async (url, init) => {
        const response = await server.fetch(url, init);
        const text = await response.text();
        expect(response.status, `${url}\n${server.output}`).toBe(200);
        return text;
      };
      server.post = (url, body) => server.text(url, { method: "POST", body: JSON.stringify(body) });
      server.stamp = async (url, init) => /\[\[(\w+ [\d.e-]+)\]\]/.exec(await server.text(url, init))[1];
      return server;
    },

    async remove() {
      await Promise.all([...running].map((program) => program.stop()));
      fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
    },
  };
}
