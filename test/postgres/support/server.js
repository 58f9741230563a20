// Postgres servers and poolers that a test or a benchmark owns: on loopback, on a free port, in a folder of their own.
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { freePort } from "../../support/ports.js";
import { until } from "../../support/until.js";

export const HOST = "127.0.0.1";
export const ADMIN = { host: HOST, user: "postgres", password: "s3cret/word", database: "postgres" };

const DEBIAN = "/usr/lib/postgresql";
const versions = fs.existsSync(DEBIAN) ? fs.readdirSync(DEBIAN).sort((a, b) => b - a) : [];
const find = (folders, program) => folders.find((folder) => folder && fs.existsSync(path.join(folder, program)));

/** Where the programs are, if they are installed. POSTGRES_BIN names another folder than Debian's. */
export const folders = {
  postgresql: find([process.env.POSTGRES_BIN, ...versions.map((version) => `${DEBIAN}/${version}/bin`)], "initdb"),
  pgbouncer: find([...process.env.PATH.split(path.delimiter), "/usr/sbin"], "pgbouncer"),
};

/** Neither program runs as root. */
function owner() {
  const id = (flag) => Number(execFileSync("id", [flag, "nobody"]));
  return process.getuid() === 0 ? { uid: id("-u"), gid: id("-g") } : {};
}

class Daemon {
  folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-postgres-"));
  options = { ...owner(), cwd: this.folder, env: { LC_ALL: "C" } };
  port;
  /** What it has logged since it last started. */
  output = "";

  constructor() {
    if (this.options.uid) fs.chownSync(this.folder, this.options.uid, this.options.gid);
  }

  get url() {
    return `postgres://postgres:${encodeURIComponent(ADMIN.password)}@${HOST}:${this.port}/postgres`;
  }

  /** Another test may take a port between the look and the start, and killed processes need a moment to go. */
  async launch(command, ready) {
    const isFirst = this.port === undefined;
    for (let attempt = 1; ; attempt++) {
      if (isFirst) this.port = await freePort();
      const [program, ...args] = command();
      this.child = spawn(program, args, { ...this.options, stdio: ["ignore", "ignore", "pipe"] });
      this.exited = once(this.child, "exit");
      this.output = "";
      const started = new Promise((resolve) =>
        this.child.stderr.on("data", (text) => ready.test((this.output += text)) && resolve(true)),
      );
      if ((await Promise.race([started, this.exited])) === true) return this;
      if (attempt === 20) throw new Error(`${program} did not start: ${this.output}`);
    }
  }

  async end(signal) {
    this.child.kill(signal);
    await this.exited;
  }

  async remove() {
    await this.end("SIGQUIT");
    fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }

  /** Runs SQL on a connection of its own, and gives the rows. */
  async query(text, values) {
    const client = new pg.Client({ ...ADMIN, port: this.port });
    client.on("error", () => {});
    try {
      await client.connect();
      return (await client.query(text, values)).rows;
    } finally {
      await client.end();
    }
  }
}

export class Server extends Daemon {
  #frozen = [];

  /** `config` is as in postgresql.conf. A killed process loses nothing without fsync, so that is off by default. */
  static async start(config) {
    const server = new Server();
    const sockets = { listen_addresses: HOST, unix_socket_directories: "" };
    server.config = { ...sockets, fsync: "off", dynamic_shared_memory_type: "mmap", ...config };
    fs.writeFileSync(path.join(server.folder, "password"), ADMIN.password);
    await server.run(
      "initdb",
      "-D",
      "data",
      "-U",
      "postgres",
      "-A",
      "scram-sha-256",
      "--pwfile=password",
      "-E",
      "UTF8",
      "-N",
    );
    return server.start();
  }

  /** Runs one of Postgres's programs in the server's folder. */
  run(program, ...args) {
    const env = { ...this.options.env, PGPASSWORD: ADMIN.password, PGHOST: HOST, PGUSER: "postgres" };
    if (this.port) env.PGPORT = this.port;
    return promisify(execFile)(path.join(folders.postgresql, program), args, { ...this.options, env });
  }

  start() {
    const settings = () => Object.entries({ ...this.config, port: this.port }).map((pair) => `--${pair.join("=")}`);
    const command = () => [path.join(folders.postgresql, "postgres"), "-D", "data", ...settings()];
    return this.launch(command, /ready to accept connections/);
  }

  stop() {
    return this.end("SIGINT");
  }

  async kill() {
    this.#signal(await this.#processes(), "SIGKILL");
    await this.exited;
  }

  async freeze() {
    this.#signal((this.#frozen = await this.#processes()), "SIGSTOP");
  }

  thaw() {
    this.#signal(this.#frozen.splice(0), "SIGCONT");
  }

  remove() {
    this.thaw();
    return super.remove();
  }

  /** The connections it has, apart from the one that asks. */
  connections() {
    return this.query("SELECT * FROM pg_stat_activity WHERE client_port > 0 AND pid <> pg_backend_pid()");
  }

  /** Resolves when a connection listens for a store's notifications. */
  untilListening() {
    return until(async () => (await this.connections()).find(({ query }) => /^LISTEN "hivemap_\w{32}"/.test(query)));
  }

  async #processes() {
    const rows = await this.query("SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()");
    return [this.child.pid, ...rows.map(({ pid }) => pid)];
  }

  #signal(pids, signal) {
    for (const pid of pids) {
      try {
        process.kill(pid, signal);
      } catch (error) {
        if (error.code !== "ESRCH") throw error;
      }
    }
  }
}

/** PgBouncer in transaction mode. */
export class Pooler extends Daemon {
  static start(server) {
    const pooler = new Pooler();
    fs.writeFileSync(path.join(pooler.folder, "users"), `"postgres" "${ADMIN.password}"\n`);
    return pooler.launch(() => {
      const lines = ["[databases]", `postgres = host=${HOST} port=${server.port}`, "[pgbouncer]"];
      lines.push(`listen_addr = ${HOST}`, `listen_port = ${pooler.port}`, "unix_socket_dir =");
      lines.push("auth_type = scram-sha-256", "auth_file = users", "pool_mode = transaction", "default_pool_size = 3");
      fs.writeFileSync(path.join(pooler.folder, "pgbouncer.ini"), `${lines.join("\n")}\n`);
      return [path.join(folders.pgbouncer, "pgbouncer"), "pgbouncer.ini"];
    }, /process up/);
  }

  async remove() {
    await this.end("SIGKILL");
    await super.remove();
  }
}
