// Redis servers that the tests own: on loopback, on a free port, in a folder of their own.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Redis } from "ioredis";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { describeUnless } from "../../support/installed.js";
import { freePort } from "../../support/ports.js";
import { until } from "../../support/until.js";

export const HOST = "127.0.0.1";

const isInstalled = spawnSync("redis-server", ["--version"]).status === 0;

export const describeRedis = (title, body) => describeUnless(!isInstalled && "redis-server", title, body);

export class Server {
  folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-redis-"));
  port;
  #config;
  #child;
  #exited;

  /** `config` is as in redis.conf. Without any, nothing is saved to disk. `sentinel: true` makes a Sentinel. */
  static async start(config = {}) {
    const server = new Server();
    // Another test may take a port between the look and the start.
    for (let attempt = 1; ; attempt++) {
      server.port = await freePort();
      server.#config = config["cluster-enabled"] ? { ...config, "cluster-port": await freePort() } : config;
      try {
        await server.start();
        return server;
      } catch (error) {
        if (attempt === 5) throw error;
      }
    }
  }

  get url() {
    return `redis://${HOST}:${this.port}`;
  }

  get busPort() {
    return this.#config["cluster-port"];
  }

  /** Starts it again, with whatever it has saved. */
  async start() {
    const { sentinel, ...given } = this.#config;
    const storage = sentinel ? {} : { save: '""', "repl-diskless-sync-delay": 0 };
    const config = { bind: HOST, port: this.port, dir: JSON.stringify(this.folder), ...storage, ...given };
    const file = path.join(this.folder, "redis.conf");
    fs.writeFileSync(
      file,
      Object.entries(config).reduce((text, line) => `${text}${line.join(" ")}\n`, ""),
    );
    const args = sentinel ? [file, "--sentinel"] : [file];
    const child = (this.#child = spawn("redis-server", args, { stdio: ["ignore", "pipe", "inherit"] }));
    this.#exited = once(child, "close");
    let output = "";
    const ready = new Promise((resolve) =>
      child.stdout.on("data", (text) => /Ready to accept|Sentinel ID is/.test((output += text)) && resolve(true)),
    );
    if ((await Promise.race([ready, this.#exited])) !== true) throw new Error(`redis-server did not start: ${output}`);
  }

  /** Runs one command on a connection of its own. Strings in the reply are text. */
  call(...command) {
    return this.#use((client) => client.call(...command));
  }

  callBuffer(...command) {
    return this.#use((client) => client.callBuffer(...command));
  }

  /** How many connections it has, apart from the one that asks. */
  async connections() {
    return (await this.call("CLIENT", "LIST", "TYPE", "normal")).trim().split("\n").length - 1;
  }

  freeze() {
    this.#child.kill("SIGSTOP");
  }

  thaw() {
    this.#child.kill("SIGCONT");
  }

  async kill() {
    this.#child.kill("SIGKILL");
    await this.#exited;
  }

  async remove() {
    await this.kill();
    fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }

  async #use(work) {
    const password = this.#config.requirepass;
    const client = new Redis({ host: HOST, port: this.port, password, protocol: 2, retryStrategy: null });
    client.on("error", () => {});
    try {
      return await work(client);
    } finally {
      client.disconnect();
    }
  }
}

/** A server that ends with the test. */
export async function startServer(config) {
  const server = await Server.start(config);
  onTestFinished(() => server.remove());
  return server;
}

/** A server for all tests of the enclosing `describe`, as `shared.server`. */
export function sharedServer() {
  const shared = {};
  beforeAll(async () => void (shared.server = await Server.start()));
  afterAll(() => shared.server?.remove());
  return shared;
}

/** Three masters that share the slots. The caller removes them. */
export async function startCluster() {
  const nodes = await Promise.all(
    [0, 1, 2].map(() => Server.start({ "cluster-enabled": "yes", appendonly: "yes", appendfsync: "always" })),
  );
  const bounds = [0, 5461, 10922, 16384];
  for (const [index, node] of nodes.entries()) {
    await node.call("CLUSTER", "ADDSLOTSRANGE", bounds[index], bounds[index + 1] - 1);
    await node.call("CLUSTER", "SET-CONFIG-EPOCH", index + 1);
  }
  for (const [index, node] of nodes.entries()) {
    for (const other of nodes.slice(0, index)) await node.call("CLUSTER", "MEET", HOST, other.port, other.busPort);
  }
  for (const node of nodes) await until(async () => /cluster_state:ok/.test(await node.call("CLUSTER", "INFO")));
  return nodes;
}
