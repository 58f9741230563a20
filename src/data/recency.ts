import { DeadlineHeap, type Due } from "./heap.js";

/** An entry's place in the order of use. */
export class Use implements Due {
  older: Use = this;
  newer: Use = this;
  /** The report periods of the last use of any kind, and of the last read in this process. */
  usedIn = -1;
  readIn = -1;
  bytes = 0;
  deadline = Infinity;
  slot = -1;
  readonly order = 0;

  constructor(readonly key: string) {}
}

/** The entries in order of use, with their total size. Each replica has its own order; only victims are agreed on. */
export class Recency {
  bytes = 0;
  private readonly uses = new Map<string, Use>();
  private readonly deadlines = new DeadlineHeap<Use>();
  /** Closes the ring: newer than the newest, older than the oldest. */
  private readonly ring = new Use("");
  private period = 0;

  get size(): number {
    return this.uses.size;
  }

  find(key: string): Use | undefined {
    return this.uses.get(key);
  }

  keys(): string[] {
    return [...this.uses.keys()];
  }

  /** Records an entry's size and deadline. One that is new here starts as the oldest. */
  measure(key: string, bytes: number, deadline: number): Use {
    let use = this.uses.get(key);
    if (use === undefined) {
      this.uses.set(key, (use = new Use(key)));
      link(use, this.ring, this.ring.newer);
    }
    this.bytes += bytes - use.bytes;
    use.bytes = bytes;
    if (use.deadline !== deadline) {
      this.deadlines.remove(use);
      use.deadline = deadline;
      if (deadline !== Infinity) this.deadlines.add(use);
    }
    return use;
  }

  forget(key: string): void {
    const use = this.uses.get(key);
    if (use === undefined) return;
    this.uses.delete(key);
    this.deadlines.remove(use);
    this.bytes -= use.bytes;
    unlink(use);
  }

  touch(use: Use): void {
    use.usedIn = this.period;
    unlink(use);
    link(use, this.ring.older, this.ring);
  }

  read(use: Use): void {
    use.readIn = this.period;
    this.touch(use);
  }

  /** The entry to go next: an expired one, or else the least recently used. */
  victim(now: () => number): Use {
    const soonest = this.deadlines.first;
    return soonest !== undefined && soonest.deadline <= now() ? soonest : this.ring.newer;
  }

  /** The keys read here since the last call, oldest first: the latest `limit` of them. */
  takeReads(limit: number): string[] {
    const keys: string[] = [];
    for (let use = this.ring.older; use.usedIn === this.period && keys.length < limit; use = use.older) {
      if (use.readIn === this.period) keys.push(use.key);
    }
    this.period++;
    return keys.reverse();
  }

  /** The `limit` most recently used keys, oldest first. */
  newest(limit: number): string[] {
    const keys: string[] = [];
    for (let use = this.ring.older; use !== this.ring && keys.length < limit; use = use.older) keys.push(use.key);
    return keys.reverse();
  }
}

function unlink(use: Use): void {
  use.older.newer = use.newer;
  use.newer.older = use.older;
}

function link(use: Use, older: Use, newer: Use): void {
  use.older = older;
  use.newer = newer;
  older.newer = newer.older = use;
}
