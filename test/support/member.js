import { once } from "node:events";
import net from "node:net";
import { receive, send } from "./control.js";
import { until } from "./until.js";

/** The test's side of one process, cluster worker or thread that holds a handle. */
export class Member {
  /** False once it has exited or been killed. */
  alive = true;
  frozen = false;
  #child;
  #socket;
  #calls = new Map();
  #nextId = 0;

  /** Starts a member that calls back on the socket `address`. `setup` says how it will open its store. */
  static async start(launch, address, setup) {
    const server = net.createServer().listen(address).unref();
    try {
      const connection = once(server, "connection");
      const child = await launch({ HIVEMAP_TEST_CONTROL: address });
      const [socket] = await Promise.race([connection, child.exited.then(() => [])]);
      if (!socket) throw new Error("The member exited as it started");
      const member = new Member(child, socket);
      await member.#request({ command: "prepare", ...setup });
      return member;
    } finally {
      server.close();
    }
  }

  constructor(child, socket) {
    this.#child = child;
    this.#socket = socket;
    this.pid = child.pid;
    this.exited = child.exited.then(() => void (this.alive = false));
    receive(socket, ({ id, value, error }) => {
      const { resolve, reject } = this.#calls.get(id);
      this.#calls.delete(id);
      if (error) reject(Object.assign(new Error(error.message), error));
      else resolve(value);
    });
    socket.on("error", () => {});
    socket.on("close", () => {
      for (const { reject } of this.#calls.values()) reject(new Error(`Member ${this.pid} ended during a call`));
    });
  }

  /**
   * Runs `fn(store, argument, tools)` in the member; the first call opens the store. `fn` travels as text, so it sees
   * nothing of the test file. The argument and the result keep their types. member-program.js lists the tools.
   */
  run(fn, argument) {
    return this.#request({ command: "run", source: String(fn), argument });
  }

  /** Calls one method of the store. */
  call(method, ...args) {
    return this.run((store, { method, args }) => store[method](...args), { method, args });
  }

  /** Resolves to the first truthy result of `run(fn, argument)`. */
  until(fn, argument) {
    return until(Object.assign(() => this.run(fn, argument), { toString: () => String(fn) }));
  }

  /** Reads `tools.state[key]`. */
  state(key) {
    return this.run((store, key, { state }) => state[key], key);
  }

  /** Resolves `tools.gate(name)` to `value`. */
  open(name, value) {
    return this.run((store, { name, value }, { gate }) => gate(name).open(value), { name, value });
  }

  freeze() {
    this.frozen = true;
    this.#child.signal("SIGSTOP");
  }

  thaw() {
    this.frozen = false;
    this.#child.signal("SIGCONT");
  }

  /** Ends the member with no chance to clean up. */
  async kill() {
    if (this.alive) this.#child.signal("SIGKILL");
    this.alive = false;
    await this.exited;
  }

  /** Closes the store, then ends the member. */
  async stop() {
    await this.call("close");
    this.alive = false;
    this.#socket.end();
    await this.exited;
  }

  #request(message) {
    const reply = new Promise((resolve, reject) => {
      if (this.#socket.destroyed) throw new Error(`Member ${this.pid} has ended`);
      const id = this.#nextId++;
      send(this.#socket, { id, ...message });
      this.#calls.set(id, { resolve, reject });
    });
    // A test may leave a call running in a member that it kills.
    reply.catch(() => {});
    return reply;
  }
}
