/** The one history that all replicas must share, written down as each position is first applied anywhere. */
export class Ledger {
  /** The highest position applied by anyone. */
  committed = 0;
  /** The highest that has been promised to outlast power loss. */
  durable = 0;
  /** By position: the record, and what watchers heard of it and the state after it, once seen. */
  #pages = [];

  constructor(machine) {
    this.machine = machine;
  }

  applied(who, { position, term, time, member, counter, payload }) {
    const head = `term ${term}, time ${time}, batch ${counter} of ${member}`;
    this.machine.note?.(who, `applies ${position}: ${head}`);
    if (time > this.machine.latestTimeOfDay) this.machine.fail(`time: ${who} applies a record from the future`);
    const page = this.#pages[position];
    const same = page?.head === head && page.payload.equals(payload);
    if (page && !same && position <= this.committed) {
      this.machine.fail(`guarantee 4: ${who} has (${head}) at ${position}, where (${page.head}) was committed`);
    }
    if (!same) {
      this.#pages.length = Math.min(this.#pages.length, position);
      this.#pages[position] = { head, payload, heard: undefined, state: undefined };
    }
    this.committed = Math.max(this.committed, position);
  }

  /** What a member's watchers and subscribers were told of one record. */
  heard(who, position, events) {
    const page = this.#pages[position];
    if ((page.heard ??= events) === events) return;
    this.machine.fail(`watch: at ${position} ${who} heard [${events}], and another [${page.heard}]`);
  }

  /** A member's whole state, as bytes. */
  holds(who, position, state) {
    const page = this.#pages[position];
    if (page && !(page.state ??= state).equals(state)) {
      this.machine.fail(`guarantee 1: at ${position} the state of ${who} differs from another's`);
    }
  }

  /** `required` is what was committed when the member called `sync()`. */
  synced(who, position, required) {
    if (position < required)
      this.machine.fail(`guarantee 2: ${who} synced to ${position}, but ${required} is committed`);
  }

  /** The size of the batches that are committed after a position. */
  bytesAfter(position) {
    return this.#pages.slice(position + 1).reduce((sum, page) => sum + page.payload.length + 70, 0);
  }

  promiseDurable(position) {
    this.durable = Math.max(this.durable, position);
  }

  /** Any part of what was not durable may be gone. */
  powerLost() {
    this.committed = this.durable;
    this.#pages.length = Math.min(this.#pages.length, this.durable + 1);
  }
}
