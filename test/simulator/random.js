/** A seeded source of choices. Every choice in a run comes from one of these. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed ^ 0x5bd1e995, 0x2c1b3c6d);
  }

  /** From 0 up to 1: a counter, scrambled. */
  fraction() {
    let bits = (this.#state = (this.#state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  chance(probability) {
    return this.fraction() < probability;
  }

  between(low, high) {
    return low + this.fraction() * (high - low);
  }

  /** Both ends included. */
  integer(low, high) {
    return Math.floor(this.between(low, high + 1));
  }

  pick(items) {
    return items[this.integer(0, items.length - 1)];
  }

  /** A key of `weights`, in proportion to its value. */
  weighted(weights) {
    let left = 0;
    for (const key in weights) left += weights[key];
    left *= this.fraction();
    for (const key in weights) if ((left -= weights[key]) < 0) return key;
  }
}
