import { inspect, isDeepStrictEqual } from "node:util";
import { along, find, ttlsKept, valueOf } from "../model/tree.js";

const WRITES = ["Set", "Delete", "Expire", "Clear", "Invalidate"];

const segmentsOf = (path) => (Array.isArray(path) ? path : path.match(/[^.[\]]+/g));
const show = (value) => inspect(value, { depth: null, breakLength: Infinity, maxStringLength: 20 });

/** What each read of a path should give. */
const READS = {
  get: (root, path, now) => ((node) => (node ? valueOf(node, now) : null))(find(root, path, now)),
  view: (root, path, now) => READS.get(root, path, now),
  has: (root, path, now) => find(root, path, now) !== undefined,
  ttl(root, path, now) {
    if (!find(root, path, now)) return null;
    return Math.min(...along(root, path).map(({ ttl }) => ttl?.deadline ?? Infinity)) - now;
  },
};

/** The operation that each plain write should queue, with its `ttl` in place of a deadline. */
const CALLS = {
  set(path, value, options) {
    if (value === undefined) return CALLS.delete(path);
    const { ttl, keepTtl, tags } = typeof options === "object" ? options : { ttl: options };
    return { kind: "Set", path: segmentsOf(path), value, ttl, keepTtl, tags };
  },
  delete: (path) => ({ kind: "Delete", path: segmentsOf(path) }),
  expire: (path, ttl) => ({ kind: "Expire", path: segmentsOf(path), ttl }),
  clear: (prefix = "") => ({ kind: "Clear", path: [prefix] }),
  invalidate: (tags) => ({ kind: "Invalidate", path: [""], tags }),
};

/**
 * Stands between a store and whoever calls it. Each read must give the model at the replica's position, with the
 * handle's pending writes laid over it, by the handle's clock. Each write must reach the log as it was made.
 */
export class HandleCheck {
  #model;
  /** The plain writes that are not yet acknowledged, oldest first. */
  #pending = [];
  /** By counter, the model's answers to this handle's calls. */
  #answers = new Map();
  /** The handle's clock less the machine's, as it joined. Earlier writes are retimed to that. */
  #skewAtJoin = undefined;

  constructor({ hive, machine, process, name, store }, replica) {
    Object.assign(this, { hive, machine, process, name, replica });
    this.#model = hive.states.empty;
    const wrap = (method, wrapper) => {
      const original = store[method].bind(store);
      store[method] = (...args) => wrapper(() => original(...args), ...args);
    };
    for (const method in CALLS) {
      wrap(method, (call, ...args) => {
        // These catch up first, which takes time.
        if (method === "delete" || method === "expire" || args[2]?.keepTtl) store.has(args[0]);
        return this.#write(call, CALLS[method](...args));
      });
    }
    const write = replica.write.bind(replica);
    replica.write = (op) => (machine.build.kindNames.get(op.kind) === "Set" && this.#sees(op), write(op));
    for (const method in READS) wrap(method, (call, path) => this.#read(method, path, call()));
    wrap("keys", (call, prefix = "") => this.#keys(prefix, call()));
    wrap("entries", (call, prefix = "") => this.#entries(prefix, call()));
    wrap("size", (call) => this.#size(call()));
    wrap("increment", (call, path) => this.#awaited("Increment", path, call()));
    wrap("setIfAbsent", (call, path) => this.#awaited("SetIfAbsent", path, call()));
  }

  /** `acknowledged` is the outbox's count from before the record. */
  applied(record, acknowledged) {
    const { model, operations } = this.hive.states.applied(this.name, this.#model, record, this.replica.state);
    this.#moveTo(model);
    if (record.member !== this.replica.id || record.counter <= acknowledged || !model.answers) return;
    this.#answers.set(record.counter, [...model.answers]);
    for (const op of operations) if (WRITES.includes(op.kind)) this.#committed(op);
  }

  restored() {
    const { state, outbox } = this.replica;
    this.#moveTo(this.hive.states.restored(this.name, state));
    this.#pending = this.#pending.filter(({ counter }) => counter > outbox.acknowledged);
  }

  /** Compares every entry, changed or not. */
  compareState() {
    this.hive.states.compare(this.name, this.replica.state, this.#model);
  }

  get #skew() {
    return this.replica.now() - this.machine.timeOfDay;
  }

  #moveTo(model) {
    this.#model = model;
    if (this.replica.hasJoined) this.#skewAtJoin ??= this.#skew;
  }

  #write(call, op) {
    const { replica } = this;
    const early = this.#skewAtJoin === undefined;
    const time = early ? this.machine.timeOfDay : Math.max(replica.now(), replica.state.time);
    // Noted first, since the call itself may commit it.
    const write = { op, early, time, counter: Infinity };
    this.#pending.push(write);
    try {
      return call();
    } catch (error) {
      this.#pending.pop();
      throw error;
    } finally {
      write.counter = replica.outbox.lastCounter;
    }
  }

  /** A write must bring along the TTLs that the handle sees it land under. */
  #sees({ seen = [], argument }) {
    const write = this.#pending.pop();
    const text = (ttls) => `${ttls.map(({ path, deadline }) => `${path} until ${deadline}`).sort()}`;
    const allowed = this.#trees(write.op.path[0]).map((root) => text(ttlsKept(root, write.op, argument)));
    if (!allowed.includes(text(seen))) this.#fail(`writes ${write.op.path} under [${text(seen)}], not [${allowed[0]}]`);
    this.#pending.push(
      Object.assign(write, { seen: seen.map(({ path, deadline }) => ({ path, ttl: deadline - argument })) }),
    );
  }

  #operationOf({ op: { kind, path, value, ttl, keepTtl = false, tags }, early, time, ...write }) {
    const argument = early ? time + (this.#skewAtJoin ?? this.#skew) : time;
    const seen = write.seen?.map((each) => ({ path: each.path, deadline: argument + each.ttl }));
    return { kind, path, value, keepTtl, tags, seen, argument, deadline: ttl ? argument + ttl : Infinity };
  }

  #committed(op) {
    const write = this.#pending.shift();
    // `destroy()` clears the store without the public method.
    if (!write && op.kind === "Clear" && op.path[0] === "") return;
    const text = (each) =>
      JSON.stringify(["kind", "path", "value", "keepTtl", "deadline", "tags"].map((field) => each[field]));
    const expected = write ? text(this.#operationOf(write)) : "nothing";
    if (text(op) !== expected) this.#fail(`commits ${text(op)}, but its next write was ${expected}`);
  }

  /**
   * The trees in which the handle may see an entry. There is one, unless an eviction may be pending: the model does not
   * say which entry is evicted, or between which writes.
   */
  #trees(key) {
    const { outbox } = this.replica;
    const writes = this.#pending
      .filter(({ op }) => op.kind === "Clear" || op.kind === "Invalidate" || op.path[0] === key)
      .map((write) => this.#operationOf(write));
    const orders = [writes];
    if (this.hive.bounded && outbox.lastCounter > outbox.acknowledged) {
      for (let at = 0; at <= writes.length; at++) orders.push([{ kind: "Evict", path: [key] }, ...writes.slice(at)]);
    }
    return orders.map((order) => this.#model.rootWith(order));
  }

  #allowed(method, path) {
    const now = this.replica.now();
    return this.#trees(path[0]).map((root) => READS[method](root, path, now));
  }

  #read(method, path, found) {
    const allowed = this.#allowed(method, segmentsOf(path));
    if (!allowed.some((value) => isDeepStrictEqual(value, found))) {
      this.#fail(`reads ${show(found)} with ${method}(${show(path)}), and should read ${show(allowed[0])}`);
    }
    return found;
  }

  /** The keys that must be there, and those that may be. */
  #liveKeys(prefix) {
    const keys = new Set([...this.#model.root.children.keys(), ...this.#pending.map(({ op }) => op.path[0])]);
    const live = { must: [], may: [] };
    for (const key of keys) {
      const allowed = key.startsWith(prefix) ? this.#allowed("has", [key]) : [false];
      if (!allowed.includes(false)) live.must.push(key);
      if (allowed.includes(true)) live.may.push(key);
    }
    return live;
  }

  #keys(prefix, found) {
    const { must, may } = this.#liveKeys(prefix);
    const right = must.every((key) => found.includes(key)) && found.every((key) => may.includes(key));
    if (!right || new Set(found).size < found.length) {
      this.#fail(`reads [${found}] with keys(${show(prefix)}), and should read [${may}]`);
    }
    return found;
  }

  #entries(prefix, found) {
    const keys = found.map(([key]) => key);
    this.#keys(prefix, keys);
    for (const [key, value] of found) this.#read("get", [key], value);
    return found;
  }

  #size(found) {
    const { must, may } = this.#liveKeys("");
    if (found < must.length || found > may.length) this.#fail(`reads ${found} with size(), and should count [${may}]`);
    return found;
  }

  /** A call that a snapshot answered is left to the check for linearizability. */
  #awaited(kind, path, promise) {
    const counter = this.replica.outbox.lastCounter;
    const answered = (found) => {
      const answers = this.#answers.get(counter);
      if (!answers) return;
      const at = answers.findIndex((answer) => answer.kind === kind && `${answer.path}` === `${segmentsOf(path)}`);
      const expected = at < 0 ? undefined : answers.splice(at, 1)[0].result;
      if (found !== expected) this.#fail(`gets ${found} from ${kind} of ${path}, and should get ${expected}`);
    };
    promise.then(answered, (error) => error.code === "ERR_NOT_A_NUMBER" && answered(null));
    return promise;
  }

  #fail(text) {
    if (this.process.alive) this.machine.fail(`model: at ${this.#model.position} ${this.name} ${text}`);
  }
}
