import { diskOf } from "./disk.js";
import { runTurn } from "./microtasks.js";
import { networkOf } from "./network.js";

const TURN_MS = 0.02;

/** A simulated process. `host` is all that the store sees of it. */
export class Process {
  alive = true;
  frozen = false;
  /** Whether its code is on the stack. */
  running = false;
  /** What the kernel does when it dies. */
  onExit = new Set();
  /** How many of its disk calls have been failed. */
  refusals = 0;
  #exitListeners = new Set();
  #exiting = false;
  #backlog = [];
  #ids = 0;

  constructor(machine, pid) {
    this.machine = machine;
    this.name = `p${pid}`;
    this.host = {
      pid,
      hostname: "simulated",
      presence: String(pid),
      randomId: () => `${++this.#ids}-${this.name}`.padEnd(12, "_"),
      onExit: (listener) => (this.#exitListeners.add(listener), () => this.#exitListeners.delete(listener)),
      isExiting: () => this.#exiting,
      block: (ms) => this.freeze(ms),
      probe: (presence) => (machine.processes[presence - 1].alive ? "alive" : "dead"),
      clock: {
        now: () => machine.timeOfDay + machine.fakedMs,
        realNow: () => machine.timeOfDay,
        isFaked: () => machine.fakedMs !== 0,
        monotonic: () => machine.now,
        after: (ms, callback) => this.#timer(ms, callback, false),
        every: (ms, callback) => this.#timer(ms, callback, true),
        soon: (callback) => this.after(TURN_MS, callback),
      },
      disk: diskOf(this),
      network: networkOf(this),
      lease: (path) => this.#lease(path),
    };
  }

  /** Gives it a turn after `ms`, or when it thaws. */
  after(ms, task) {
    if (this.alive) this.machine.scheduler.after(ms, () => this.turn(task));
  }

  /** One turn of its event loop: a task, then the microtasks. */
  turn(task) {
    if (!this.alive) return;
    if (this.frozen) return void this.#backlog.push(task);
    this.running = true;
    try {
      runTurn(task);
    } catch (error) {
      if (this.alive) this.machine.fail(`uncaught in ${this.name}: ${error.stack ?? error.message}`);
    }
    this.running = false;
  }

  /** Comes before each I/O call. Returns whether the process has lived to make it. */
  step(call, path) {
    if (this.alive) this.machine.step(this, call, path);
    if (this.alive) this.machine.note?.(this.name, `  ${call} ${path}`);
    return this.alive;
  }

  /** Stops it for `ms`. From inside one of its I/O steps, the rest of the machine runs on before that step returns. */
  freeze(ms) {
    if (this.frozen || !this.alive) return;
    this.machine.note?.(this.name, `freezes for ${ms.toFixed(1)} ms`);
    this.frozen = true;
    if (!this.running) return this.machine.scheduler.after(ms, () => this.thaw());
    this.machine.run(ms, () => !this.alive);
    this.thaw();
  }

  /** `process.exit()`, from inside one of its turns. Returns whether it got through its listeners undisturbed. */
  exit() {
    const { refusals } = this;
    this.#exiting = true;
    for (const listener of this.#exitListeners) listener();
    const undisturbed = this.alive && this.refusals === refusals;
    this.kill();
    return undisturbed;
  }

  /** If its code is on the stack, that unwinds with every I/O call failing and nobody listening. */
  kill() {
    if (!this.alive) return;
    this.machine.note?.(this.name, "exits");
    this.alive = false;
    for (const action of this.onExit) action();
  }

  thaw() {
    this.machine.note?.(this.name, "thaws");
    this.frozen = false;
    for (const task of this.#backlog.splice(0)) this.after(0, task);
  }

  #timer(ms, callback, repeats) {
    const { scheduler } = this.machine;
    let cancelled = false;
    const fire = () => {
      if (cancelled) return;
      if (repeats) scheduler.after(ms, due);
      callback();
    };
    const due = () => cancelled || this.turn(fire);
    if (this.alive) scheduler.after(Math.max(1, ms), due);
    return { cancel: () => void (cancelled = true), keepAlive() {} };
  }

  #lease(path) {
    const renew = () => this.machine.files.touch(path, this.machine.timeOfDay);
    const timers = [this.#timer(200, renew, false), this.#timer(1000, renew, true)];
    return { release: () => timers.forEach((timer) => timer.cancel()) };
  }
}
