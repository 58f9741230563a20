// What members do. Each action runs in the member's process, and tells the checks what it asked and was told.

import { never } from "./checks/linearizable.js";
import { TurnPromise } from "./machine/microtasks.js";

const CHECKED = ["increment", "setIfAbsent", "update", "write", "remove"];
const LOOSE_PATHS = ["k1", "k2", "k3", "k4", "k1.a", "k1.a.b", "k2.list[1]", "k3.a", "k3.b"];

const only = (expected, next) => (value) => (value === expected ? next : undefined);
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

  set({ store, hive }, random) {
    const number = hive.freshNumber();
    const value = random.pick([number, { a: { b: number }, list: [1, 2] }, "text".repeat(random.integer(1, 200))]);
    store.set(random.pick(LOOSE_PATHS), value, random.pick([undefined, undefined, 3, 150, { keepTtl: true }]));
  },

  delete: ({ store }, random) => store.delete(random.pick(LOOSE_PATHS)),
  expire: ({ store }, random) => store.expire(random.pick(LOOSE_PATHS), random.pick([0, 2, 100])),
  clear: ({ store }) => store.clear("k"),
  get: ({ store }, random) => store.get(random.pick(LOOSE_PATHS)),
  publish: ({ store, hive }) => store.publish("news", hive.freshNumber()),

  getOrSet(member, random) {
    const { hive, store, machine } = member;
    const loader = () => later(member, 1, () => hive.freshNumber());
    member.await("getOrSet", store.getOrSet("k-loaded", loader, { ttl: random.pick([2, 500]) }), (value) => {
      if (!(value % 1000 === 0 && value > 0)) machine.fail(`getOrSet: ${member.name} got ${value}`);
    });
  },

  lock: (member, random) => holdLock(member, random.pick([0, 2, 20])),
  sync: (member) => member.barrier("sync", () => member.usable && member.compareState()),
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
