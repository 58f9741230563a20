import { History, never } from "./checks/linearizable.js";
import { Ledger } from "./checks/ledger.js";
import { Locks } from "./checks/locks.js";
import { States } from "./checks/states.js";
import { Trails } from "./checks/trails.js";
import { Member } from "./member.js";

/** With no fault left, everything must come to rest in this time. */
const PATIENCE_MS = 60_000;

/** One store on a simulated machine: its members, and the checks that watch them. */
export class Hive {
  folder = "/var/data";
  snapshot = `${this.folder}/store.db`;
  logFolder = `${this.folder}/store.hivemap`;
  /** The paths whose calls are checked for linearizability. */
  paths = ["x", "y.z"];
  /** Any other error, from a call or in the background, fails the run. */
  expectedErrors = new Set(["ERR_TIMEOUT", "ERR_CLOSED"]);
  /** Whether files are being removed, which members notice only after a moment. */
  losesFiles = false;
  /** A history whose files are gone, and which the ledger no longer follows. */
  lostOrigin = undefined;
  oldRelease = undefined;
  everyone = [];
  /** Set to keep members from starting more work. */
  resting = false;
  #numbers = 0;

  /** `options` are every member's. */
  constructor(machine, options = {}) {
    this.machine = machine;
    this.options = options;
    this.states = new States(machine);
    this.forgetHistory();
  }

  /** Starts the checks afresh, as for a new store. */
  forgetHistory() {
    const { machine } = this;
    this.ledger = new Ledger(machine);
    this.history = new History(machine, this.paths);
    this.trails = new Trails(machine);
    this.locks = new Locks(machine);
  }

  get members() {
    return this.everyone.filter((member) => member.usable);
  }

  get manager() {
    return this.members.findLast((member) => member.store.isManager);
  }

  /** Whether entries can be evicted. The checks that follow single entries are then off. */
  get bounded() {
    return this.options.maxSize !== undefined || this.options.maxBytes !== undefined;
  }

  /** A value that no other write has. */
  freshNumber() {
    return 1000 * ++this.#numbers;
  }

  join(options) {
    const member = new Member(this, { ...this.options, ...options });
    this.everyone.push(member);
    return member;
  }

  closeAll() {
    for (const member of this.members) member.after(this.machine.random.between(0, 3), () => member.close());
  }

  losePower() {
    this.machine.losePower();
    this.history.check(true);
    for (const check of [this.ledger, this.trails, this.locks]) check.powerLost();
  }

  /** Runs until `done()`, which has to come about. */
  until(what, done) {
    if (!this.machine.run(PATIENCE_MS, done)) this.machine.fail(`liveness: ${what}`);
  }

  /** Waits for every promise to settle. */
  settle() {
    const idle = ({ process, outstanding }) => !process.alive || (outstanding === 0 && !process.frozen);
    this.until("a promise never settles", () => this.everyone.every(idle));
  }

  /** Lets the work that has begun come to its end, closes included. */
  rest() {
    this.resting = true;
    this.settle();
    this.machine.run(5);
    this.settle();
  }

  /** Has every member sync, trying again if it must, and then calls `synced(member)` in its process. */
  syncAll(synced = () => {}) {
    const waiting = new Set(this.members);
    const sync = (member) => {
      const passed = () => (waiting.delete(member), synced(member));
      member.barrier("sync", passed, () => member.after(100, () => sync(member)));
    };
    for (const member of waiting) member.after(0, () => sync(member));
    this.until("sync() keeps failing", () => [...waiting].every((member) => !member.usable));
  }

  /** Brings the store to rest, and checks what every member holds. */
  verify() {
    this.rest();
    if (this.members.length > 1) this.syncAll();
    const reads = this.bounded ? [] : this.paths;
    let agreed;
    const answers = new Map(
      this.members.map((member) => [member, reads.map((path) => this.history.begin(path, "get", never))]),
    );
    this.syncAll((member) => {
      const { store, name } = member;
      member.compareState();
      if (this.bounded) return;
      this.trails.check(name, store);
      reads.forEach((path, i) => {
        const found = store.get(path);
        answers.get(member)[i](found, (value) => (value === found ? value : undefined), false);
      });
      // These have no TTLs, so they read the same at different moments.
      const held = JSON.stringify([store.entries("trail"), store.get("x"), store.get("y")]);
      if ((agreed ??= held) !== held) this.machine.fail(`guarantee 1: ${name} reads ${held}, and another ${agreed}`);
    });
  }
}
