import { FRESH_BYTES } from "./builds.js";
import { HandleCheck } from "./checks/handle.js";
import { never } from "./checks/linearizable.js";

/** A process with one handle, wired to the checks. */
export class Member {
  store = undefined;
  closing = false;
  /** How many of its promises have not settled. */
  outstanding = 0;
  errors = [];
  #replica;
  #check;
  #heard = [];
  #listens;
  /** The position of each of its own batches. */
  #positions = [];

  constructor(hive, options) {
    this.hive = hive;
    this.machine = hive.machine;
    this.process = hive.machine.spawn();
    this.name = this.process.name;
    this.always = options.fsync === "always";
    this.trail = hive.trails.of(this.name);
    this.machine.note?.(this.name, `starts with ${JSON.stringify(options)}`);
    this.process.turn(() => this.#open(options));
  }

  get usable() {
    return this.process.alive && !this.closing;
  }

  /** Runs `action` in this member's process, unless it has gone by then. */
  after(ms, action) {
    this.process.after(ms, () => this.usable && action(this.store));
  }

  /** The same at once, from outside any process. */
  now(action) {
    this.process.turn(() => this.usable && action(this.store));
  }

  /** What `read` gives in this member's process. */
  read(read) {
    let found;
    this.now((store) => (found = read(store)));
    return found;
  }

  /** Follows a promise of the store's. Nothing is heard from a process that has died. */
  await(text, promise, resolved = () => {}, rejected = () => {}, allowedCode = undefined) {
    const { machine, process } = this;
    machine.note?.(this.name, `calls ${text}`);
    this.outstanding++;
    const settle = (handler) => (outcome) => {
      this.outstanding--;
      if (!process.alive) return;
      machine.note?.(this.name, `${text} gives ${outcome?.code ?? JSON.stringify(outcome)}`);
      handler(outcome);
    };
    const failed = (error) => {
      if (!allowedCode || error.code !== allowedCode) this.#judge(error);
      rejected(error);
    };
    promise.then(settle(resolved), settle(failed));
  }

  /** `sync`, `flush` or `close`, checking what each promises. */
  barrier(method, resolved, rejected) {
    const { hive, trail } = this;
    const { ledger } = hive;
    const { committed } = ledger;
    const { written } = trail;
    const { lastCounter } = this.#replica.outbox;
    const flushes = method !== "sync";
    const answers = flushes ? hive.paths.map((path) => hive.history.begin(path, method, never)) : [];
    const passed = () => {
      // Closing promises nothing to a handle that never got in and wrote nothing.
      if (!this.#replica.hasJoined) return resolved?.();
      trail.synced = Math.max(trail.synced, written);
      if (flushes || this.always) trail.durable = Math.max(trail.durable, written);
      if (flushes) ledger.promiseDurable(committed);
      if (this.always) ledger.promiseDurable(this.#positions[lastCounter] ?? 0);
      for (const answer of answers) answer("done", (value) => value, true);
      if (method !== "close") ledger.synced(this.name, this.#replica.state.position, committed);
      resolved?.();
    };
    this.await(method, this.store[method](), passed, rejected);
  }

  close() {
    this.closing = true;
    this.barrier("close", this.#exit, this.#exit);
  }

  /** `process.exit()`. What it has written must be in the log afterwards. */
  exit() {
    const { trail, process } = this;
    const { written } = trail;
    const isWritable = !this.hive.losesFiles && !this.hive.oldRelease?.process.alive;
    if (process.exit() && isWritable) trail.synced = written;
  }

  /** A read that begins a callback must see all that is committed, unless the member is far behind. */
  readFresh() {
    const { hive, process, store } = this;
    const { ledger } = hive;
    const { committed } = ledger;
    const { refusals } = process;
    const { log, state } = this.#replica;
    const isNear = ledger.bytesAfter(state.position) < FRESH_BYTES / 4;
    store.has("x");
    const isExcused = !isNear || log.follower.isLoading || log.pause || process.refusals > refusals || hive.losesFiles;
    if (process.alive && this.#replica.hasJoined && !isExcused && this.#replica.state.position < committed) {
      this.machine.fail(`fresh: ${this.name} reads at ${this.#replica.state.position}, but ${committed} is committed`);
    }
  }

  destroy(resolved) {
    this.closing = true;
    this.await("destroy", this.store.destroy(), () => (resolved(), this.#exit()), this.#exit);
  }

  #exit = () => this.process.after(0, () => this.process.kill());

  /** Shows the ledger and the model this replica's whole state. */
  compareState() {
    this.#check.compareState();
    const { state } = this.#replica;
    const capture = new this.machine.build.Capture(state);
    const chunks = [];
    for (let chunk = capture.next(); chunk; chunk = capture.next()) chunks.push(chunk);
    this.hive.ledger.holds(this.name, state.position, Buffer.concat(chunks));
  }

  #open({ guest, ...options }) {
    const { hive, process, name } = this;
    const { Storage, localBackend } = this.machine.build;
    const backend = localBackend({ host: process.host, guest, migrate: true });
    const store = (this.store = new Storage("store", { ...options, path: hive.folder, backend }));
    const checkOrder = hive.trails.watcher(name);
    store.on("error", (error) => process.alive && (this.errors.push(error), this.#judge(error)));
    this.#observe((this.#replica = Storage.replicaOf(store)));
    // One that waits for nothing is sent the log in groups.
    if (!(this.#listens = this.machine.random.chance(0.7))) return;
    store.subscribe("news", (message) => void this.#heard.push(`message ${message}`));
    store.watch([], (change) => {
      if (process.alive) checkOrder(change);
      if (change.type !== "resync") this.#heard.push(`${change.type} ${change.path} ${JSON.stringify(change.value)}`);
    });
  }

  #observe(replica) {
    const { hive, process, name } = this;
    const { apply, restore } = replica;
    this.#check = new HandleCheck(this, replica);
    replica.apply = (record) => {
      if (!process.alive) return;
      const { hasJoined } = replica;
      const { position } = record;
      if (position !== replica.state.position + 1) this.machine.fail(`guarantee 3: ${name} skips to ${position}`);
      const isLost = replica.state.origin === hive.lostOrigin;
      if (!isLost) hive.ledger.applied(name, record);
      if (record.member === replica.id && record.counter > 0) this.#positions[record.counter] ??= position;
      const { acknowledged } = replica.outbox;
      apply.call(replica, record);
      if (process.alive) this.#check.applied(record, acknowledged);
      // Queued behind the listeners' calls for this record.
      replica.dispatcher.post(() => {
        const events = this.#heard.splice(0).join("; ");
        if (hasJoined && !isLost && process.alive && this.#listens) hive.ledger.heard(name, position, events);
      });
    };
    replica.restore = (state, lost) => {
      if (!process.alive) return;
      this.machine.note?.(name, `restores position ${state.position} of term ${state.term}`);
      restore.call(replica, state, lost);
      if (!process.alive) return;
      this.#check.restored();
      if (replica.hasJoined) this.compareState();
    };
  }

  #judge(error) {
    this.machine.note?.(this.name, `is told: ${error.message}`);
    if (!this.hive.expectedErrors.has(error.code))
      this.machine.fail(`error: ${this.name} got ${error.code}: ${error.message}`);
  }
}
