import { Random } from "../random.js";
import { FileSystem } from "./file-system.js";
import { Process } from "./process.js";
import { Scheduler } from "./scheduler.js";

/** A run that takes more tasks than this is spinning. */
const MAX_TASKS = 50_000;

/** One simulated computer: its time, its disk, its processes, and the faults that lie in wait for them. */
export class Machine {
  scheduler = new Scheduler();
  files = new FileSystem();
  processes = [];
  /** The open ends of connections. */
  sockets = new Set();
  /** The time of day when the run began, moved by each clock jump. */
  epochMs = 1_700_000_000_000;
  /** The usual delay of a message, and of an asynchronous disk call. */
  latencyMs = { network: 0.2, disk: 0.5 };
  socketBufferBytes = 4096;
  /** Whether a watch on a file ever fires. */
  canWatch = true;
  /** How far a test has put `Date` ahead in every process. */
  fakedMs = 0;
  /** The sum of all jumps of the clock, in either direction. */
  jumpedMs = 0;
  /** The chance, at each I/O step, that the process loses the CPU for a moment. */
  preemption = 0;
  /** Given a disk call and its path, the code to fail it with, if any. */
  diskFault = () => undefined;
  /** The first thing that went wrong. It ends the run. */
  failure = undefined;
  #traps = [];

  /** `trace` gets a line for everything that happens. */
  constructor(build, seed, trace) {
    this.build = build;
    this.random = new Random(seed);
    this.note = trace && ((who, text) => trace(`${this.now.toFixed(3).padStart(10)} ${who} ${text}`));
  }

  get now() {
    return this.scheduler.now;
  }

  get timeOfDay() {
    return Math.floor(this.epochMs + this.now);
  }

  /** The latest that the log's clock may show. It runs on when the real one is set back. */
  get latestTimeOfDay() {
    return this.timeOfDay + this.jumpedMs + 1;
  }

  spawn() {
    const process = new Process(this, this.processes.length + 1);
    this.processes.push(process);
    return process;
  }

  fail(message) {
    this.note?.("--", `FAILED ${message}`);
    this.failure ??= message;
  }

  /** Lets `ms` pass, or less if `done()` comes true. Returns whether it did. */
  run(ms, done = () => false) {
    const { scheduler } = this;
    const ended = scheduler.run(ms, () => this.failure !== undefined || scheduler.tasksRun > MAX_TASKS || done());
    if (scheduler.tasksRun > MAX_TASKS) this.fail("liveness: the store is spinning");
    return ended && this.failure === undefined;
  }

  /** Mostly about the usual, now and then far longer. */
  delay(kind) {
    const draw = this.random.fraction();
    return this.latencyMs[kind] * (draw < 0.03 ? 1000 * draw : 0.5 + draw);
  }

  /** Calls `spring(process)` just before the first I/O step that `matches(process, call, path)`. */
  trap(matches, spring) {
    this.#traps.push({ matches, spring });
  }

  /** Every I/O step of every process comes through here first. */
  step(process, call, path) {
    const trap = this.#traps.find(({ matches }) => matches(process, call, path));
    if (trap) {
      this.#traps = this.#traps.filter((other) => other !== trap);
      trap.spring(process);
    } else if (this.preemption > 0 && this.random.chance(this.preemption)) {
      process.freeze(this.random.between(0, 3));
    }
  }

  heal() {
    this.#traps = [];
    this.diskFault = () => undefined;
  }

  losePower() {
    this.note?.("--", "power is lost");
    for (const process of this.processes) process.kill();
    this.files.losePower(this.random);
  }

  switchOff() {
    for (const process of this.processes) process.kill();
  }
}
