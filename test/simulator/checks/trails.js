/**
 * Each member writes 1, 2, 3, … to an entry of its own, with plain `set`. Whoever looks must find them without a gap,
 * and at least as far as the writer has synced.
 */
export class Trails {
  #trails = new Map();

  constructor(machine) {
    this.machine = machine;
  }

  of(writer) {
    if (!this.#trails.has(writer)) this.#trails.set(writer, { written: 0, synced: 0, durable: 0 });
    return this.#trails.get(writer);
  }

  /** Call with a member that has synced, while nobody writes. */
  check(who, store) {
    for (const [writer, { written, synced }] of this.#trails) {
      const found = Object.values(store.get(`trail-${writer}`) ?? {});
      if (found.length < synced) {
        this.machine.fail(`guarantee 2: ${writer} synced ${synced} writes, and ${who} has [${found}]`);
      } else if (found.length > written || found.some((number, i) => number !== i + 1)) {
        this.machine.fail(`guarantee 3: ${writer} wrote 1 to ${written}, and ${who} has [${found}]`);
      }
    }
  }

  /** Returns a check for one watcher's changes: each write once, in order. */
  watcher(who) {
    const last = new Map();
    return ({ type, path: [key], value }) => {
      if (type === "resync") last.clear();
      if (type !== "set" || !key.startsWith("trail-")) return;
      if (last.has(key) && value !== last.get(key) + 1) {
        this.machine.fail(`guarantee 3: ${who} heard ${value} after ${last.get(key)} in ${key}`);
      }
      last.set(key, value);
    };
  }

  powerLost() {
    for (const trail of this.#trails.values()) trail.synced = trail.durable;
  }
}
