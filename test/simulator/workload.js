// What members do. Each action runs in the member's process, and tells the checks what it asked and was told.

import { never } from "./checks/linearizable.js";
import { TurnPromise } from "./machine/microtasks.js";

const CHECKED = ["increment", "setIfAbsent", "update", "write", "remove"];
const LOOSE_PATHS = ["k1", "k2", "k3", "k4", "k1.a", "k1.a.b", "k2.list[1]", "k3.a", "k3.b"];
const TAGS = [["t1"], ["t2"], ["t1", "t3"], []];

const only = (expected, next) => (value) => (value === expected ? next : undefined);
const entryOf = (path) => path.split(".")[0];
const someTags = (random) => (random.chance(0.4) ? random.pick(TAGS) : undefined);
const addOne = (value) => value + 1;

/** A promise of what `result` returns after `ms`. */
function later({ process }, ms, result) {
  return new TurnPromise((resolve) => process.after(ms, () => resolve(result())));
}

/** An awaited call on a checked path. `ifSilent` is its step if it never answers; `stepFor(result)` if it does. */
function checked(member, path, text, promise, ifSilent, stepFor) {
  const { history, bounded } = member.hive;
  if (bounded) return member.await(text, promise);
  const answer = history.begin(path, `${member.name} ${text}`, ifSilent);
  member.await(`${text} on ${path}`, promise, (result) => answer(result, stepFor(result), member.always));
}

function writeAndSync(member, path, number) {
  const { history, bounded } = member.hive;
  const answer = bounded ? never : history.begin(path, `${member.name} set ${number}`, () => number);
  member.store.set(path, number ?? undefined);
  member.barrier("sync", () => answer("synced", () => number, member.always));
}

/** `granted` runs as the work begins. */
export function holdLock(member, ms, { granted, timeout } = {}) {
  const work = (context) => {
    if (!member.process.alive) return undefined;
    granted?.();
    return later(member, ms, member.hive.locks.enter(member.process, context));
  };
  member.await("lock", member.store.lock("door", work, { timeout }));
}

/** Picks a read at or around `path`, to be made of a store. The model checks every read, wherever it is made. */
function chooseRead(random, path) {
  const method = random.pick(["get", "get", "get", "view", "has", "ttl", "keys", "entries", "size"]);
  const listed = method === "keys" || method === "entries";
  const argument = random.pick(listed ? ["", "k", "k1"] : [path, entryOf(path), entryOf(path)]);
  return (store) => store[method](argument);
}

/**
 * A write to a loose path, and the same read before it, while it is pending, and about when it is committed or expires.
 * Each is sometimes left out, since reading changes how a replica holds its pending writes.
 */
function reading(write) {
  return (member, random) => {
    const path = random.pick(LOOSE_PATHS);
    const read = chooseRead(random, path);
    const { hive, store } = member;
    if (random.chance(0.3)) read(store);
    write(member, random, path);
    if (random.chance(0.6)) read(store);
    if (random.chance(0.5)) member.after(random.between(0, 8), read);
    if (!random.chance(0.3)) return;
    // Another's write to the entry may be committed beneath this one.
    const rival = random.pick(hive.members);
    const stop = store.watch(entryOf(path), () => (stop(), member.usable && read(store)));
    rival?.after(0, (other) => hive.resting || other.set([entryOf(path), "b"], hive.freshNumber()));
  };
}

/** Has a member spoil the load of `path` that has just begun, if its write comes in time. */
function disturb(member, random, path) {
  member?.after(0, (store) => {
    const way = random.pick(["delete", "delete", "set", "clear", "invalidate"]);
    if (member.hive.resting) return;
    if (way === "set") store.set(path, member.hive.freshNumber(), 2);
    else if (way === "invalidate") store.invalidate(["t1"]);
    else store[way](way === "clear" ? "k-" : random.pick([path, entryOf(path)]));
  });
}

export const actions = {
  trail({ store, trail, name }, random) {
    for (let n = random.integer(1, 3); n > 0; n--) store.set([`trail-${name}`, `n${++trail.written}`], trail.written);
  },

  increment(member, random) {
    const path = random.pick(member.hive.paths);
    const stepFor = (sum) => (value) => (value + 1 === sum ? sum : undefined);
    checked(member, path, "increment", member.store.increment(path), addOne, stepFor);
  },

  setIfAbsent(member, random) {
    const path = random.pick(member.hive.paths);
    const number = member.hive.freshNumber();
    const stepFor = (won) => (won ? only(null, number) : (value) => value ?? undefined);
    checked(member, path, `setIfAbsent ${number}`, member.store.setIfAbsent(path, number), only(null, number), stepFor);
  },

  update(member, random) {
    const path = random.pick(member.hive.paths);
    const number = member.hive.freshNumber();
    const slow = random.chance(0.3);
    let read;
    const change = (current) => ((read = current), slow ? later(member, 1, () => number) : number);
    const step = (value) => (value === read ? number : undefined);
    checked(member, path, `update to ${number}`, member.store.update(path, change), step, () => step);
  },

  write: (member, random) => writeAndSync(member, random.pick(member.hive.paths), member.hive.freshNumber()),
  remove: (member, random) => writeAndSync(member, random.pick(member.hive.paths), null),

  read(member, random) {
    const { hive, store } = member;
    const path = random.pick(hive.paths);
    const answer = hive.history.begin(path, `${member.name} get`, never);
    member.barrier("sync", () => {
      // A handle also sees its own unacknowledged writes, which are not yet part of the history.
      if (hive.bounded || store.closed || store.stats().pendingWrites > 0) return;
      const found = store.get(path);
      answer(found, only(found, found), false);
    });
  },

  set: reading(({ store, hive, name }, random, path) => {
    const number = hive.freshNumber();
    const value = random.pick([number, { a: { b: number }, list: [1, 2] }, "text".repeat(random.integer(1, 200))]);
    const life = random.pick([{}, {}, { ttl: 3 }, { ttl: 150 }, { keepTtl: true }, { keepTtl: true, ttl: 5 }]);
    store.set(path, value, { ...life, tags: someTags(random) });
    const isOver = hive.bounded && (store.size() > hive.options.maxSize || store.stats().bytes > hive.options.maxBytes);
    if (isOver) hive.machine.fail(`bound: ${name} has ${store.keys()}`);
  }),

  delete: reading(({ store }, random, path) => store.delete(path)),
  expire: reading(({ store }, random, path) => store.expire(path, random.pick([-1, 0, 2, 100]))),
  clear: reading(({ store }, random) => store.clear(random.pick(["k", "k", "k1", "k-"]))),
  invalidate: reading(({ store }, random) => store.invalidate(random.pick([["t1"], ["t2", "t3"]]))),
  get: ({ store }, random) => chooseRead(random, random.pick(LOOSE_PATHS))(store),
  publish: ({ store, hive }) => store.publish("news", hive.freshNumber()),

  /** An awaited call among TTLs and plain writes, where only the model knows its answer. */
  call(member, random) {
    const { store, hive } = member;
    const [path, ttl] = [random.pick(LOOSE_PATHS), random.pick([undefined, 3, 150])];
    const [method, ...args] = random.pick([
      ["increment", 1, { ttl }],
      ["setIfAbsent", hive.freshNumber(), { ttl, tags: someTags(random) }],
      [
        "update",
        (current) => (current === null ? { a: 1 } : random.pick([undefined, { a: 2 }])),
        { ttl, tags: someTags(random) },
      ],
    ]);
    member.await(`${method} on ${path}`, store[method](path, ...args), undefined, undefined, "ERR_NOT_A_NUMBER");
  },

  getOrSet(member, random) {
    const { hive, store, machine } = member;
    const path = random.pick(["k-loaded", "k-loaded", "k-loaded", "k-nested.a"]);
    const loader = () => {
      if (random.chance(0.3)) disturb(random.pick(hive.members), random, path);
      return later(member, 1, () => hive.freshNumber());
    };
    member.await(
      "getOrSet",
      store.getOrSet(path, loader, { ttl: random.pick([2, 500]), tags: someTags(random) }),
      (value) => {
        if (!(value % 1000 === 0 && value > 0)) machine.fail(`getOrSet: ${member.name} got ${value}`);
      },
    );
  },

  lock: (member, random) => holdLock(member, random.pick([0, 2, 20])),
  sync: (member) => member.barrier("sync", () => member.usable && member.compareState()),
  fresh: (member) => member.readFresh(),

  /** A value that holds the log's own bytes, markers included. */
  logCopy({ store, hive, machine }) {
    const [, inode] =
      [...(machine.files.find(hive.logFolder)?.entries ?? [])].findLast(([name]) => /^log-/.test(name)) ?? [];
    if (inode) store.set("copy", Buffer.from(inode.bytes.subarray(-250)));
  },

  flush: (member) => member.barrier("flush"),
};

/** A mix of actions for one run. Leaving some out lets the others meet more often. */
export function chooseMix(random) {
  const mix = Object.fromEntries(Object.keys(actions).map((name) => [name, random.pick([0, 1, 1, 3])]));
  return { ...mix, trail: 3, increment: mix.increment + 1, flush: mix.flush / 2 };
}

/** Has the members do `count` things within `ms`. */
export function burst(hive, mix, count, ms) {
  const { random } = hive.machine;
  for (let n = 0; n < count; n++) {
    hive.machine.scheduler.after(random.between(0, ms), () => {
      const member = random.pick(hive.members);
      member?.after(0, () => {
        const name = random.weighted(mix);
        if (hive.resting || member.outstanding >= 4) return;
        actions[CHECKED.includes(name) && hive.history.crowded ? "trail" : name](member, random);
      });
    });
  }
}
