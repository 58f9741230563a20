import { fork, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";

export const jobMain = fileURLToPath(new URL("job-main.js", import.meta.url));

/** Runs `play(scene)`, then ends the processes and removes the folders that it made. */
export async function withScene(module, play) {
  const root = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-bench-"));
  const children = [];
  const servers = [];
  const track = (child) => (children.push({ child, exited: once(child, "exit") }), child);

  const scene = {
    folder: () => fs.mkdtempSync(path.join(root, "d")),

    /** A process with the module's jobs as async methods. */
    async process(flags = []) {
      const env = { ...process.env, BENCH_MODULE: module };
      const child = track(fork(jobMain, { env, execArgv: ["--expose-gc", ...flags, ...process.execArgv] }));
      const calls = new Map();
      const reply = (id) => new Promise((resolve, reject) => calls.set(id, { resolve, reject }));
      child.on("message", ({ id, value, error }) =>
        error ? calls.get(id).reject(new Error(error)) : calls.get(id).resolve(value),
      );
      child.on("exit", () => calls.forEach(({ reject }) => reject(new Error("A benchmark process ended"))));
      await reply(0);
      const call = (job, args) => (child.send({ id: calls.size, job, args }), reply(calls.size));
      return new Proxy({}, { get: (_, job) => (job === "then" ? undefined : (...args) => call(job, args)) });
    },

    processes: (count) => Promise.all(Array.from({ length: count }, () => scene.process())),

    /** Processes that have each run the job `open` on one store. The first is the manager. */
    async members(count, options = {}) {
      const members = await scene.processes(count);
      const settings = { path: scene.folder(), ...options };
      for (const member of members) await member.open(settings);
      return members;
    },

    /** Processes that have each run the job `connect` on one new Redis. */
    async clients(count) {
      const [socket, clients] = await Promise.all([scene.redis(), scene.processes(count)]);
      await Promise.all(clients.map((client) => client.connect(socket)));
      return clients;
    },

    /** Starts Postgres on loopback, and returns a pool's settings. */
    async postgres() {
      const { ADMIN, folders, Server } = await import("../../test/postgres/support/server.js");
      if (!folders.postgresql) throw new Error("The benchmark needs Postgres (Debian: apt-get install postgresql).");
      servers.push(await Server.start({ fsync: "on", max_connections: 200 }));
      return { ...ADMIN, port: servers.at(-1).port };
    },

    /** Starts Redis on a Unix socket, with the append-only file on, and returns the socket's path. */
    async redis() {
      const dir = scene.folder();
      const socket = path.join(dir, "sock");
      const args = ["--port", "0", "--unixsocket", socket, "--dir", dir, "--appendonly", "yes", "--save", ""];
      const server = spawn("redis-server", args, { stdio: ["ignore", "pipe", "inherit"] });
      await once(server, "spawn").catch(() => {
        throw new Error("The benchmark needs redis-server on the PATH (Debian: apt-get install redis-server).");
      });
      track(server);
      await new Promise((resolve, reject) => {
        server.stdout.on("data", (text) => /ready to accept/i.test(text) && resolve());
        server.on("exit", () => reject(new Error("redis-server did not start")));
      });
      return socket;
    },
  };

  try {
    return await play(scene);
  } finally {
    for (const { child } of children) child.kill("SIGKILL");
    await Promise.all(children.map(({ exited }) => exited));
    for (const server of servers) await server.remove();
    fs.rmSync(root, { recursive: true, force: true, maxRetries: 5 });
  }
}
