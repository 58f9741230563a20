export interface Due {
  deadline: number;
  /** Breaks ties, so that equal heaps give up their items in the same order however they were built. */
  readonly order: number;
  /** Where the item is in its heap, or -1. */
  slot: number;
}

/** A binary heap, earliest deadline first, that can remove any item. */
export class DeadlineHeap<T extends Due> {
  private readonly items: T[] = [];
  /** Those of the items, side by side: most comparisons then touch no item. */
  private readonly deadlines: number[] = [];

  get first(): T | undefined {
    return this.items[0];
  }

  add(item: T): void {
    this.items.push(item);
    this.deadlines.push(item.deadline);
    this.settle(item, this.items.length - 1);
  }

  remove(item: T): void {
    if (item.slot < 0) return;
    const last = this.items.pop()!;
    this.deadlines.pop();
    if (last !== item) this.settle(last, item.slot);
    item.slot = -1;
  }

  /** How many items are due at `now`, or how many of those pass `test`, and the next deadline after it. */
  countDue(now: number, test?: (item: T) => boolean): { count: number; until: number } {
    const { items, deadlines } = this;
    let count = 0;
    let until = Infinity;
    for (const slots = [0]; slots.length > 0;) {
      if (count > items.length / 32) return this.countAll(now, test);
      // Down the left side, leaving the right for later.
      let slot = slots.pop()!;
      for (; slot < items.length && deadlines[slot]! <= now; slot = 2 * slot + 1) {
        if (test === undefined || test(items[slot]!)) count++;
        slots.push(2 * slot + 2);
      }
      if (slot < items.length) until = Math.min(until, deadlines[slot]!);
    }
    return { count, until };
  }

  /** The same by looking at every item, which is far quicker for each. */
  private countAll(now: number, test?: (item: T) => boolean): { count: number; until: number } {
    const { items, deadlines } = this;
    let count = 0;
    let until = Infinity;
    for (let slot = 0; slot < deadlines.length; slot++) {
      if (deadlines[slot]! > now) until = Math.min(until, deadlines[slot]!);
      else if (test === undefined || test(items[slot]!)) count++;
    }
    return { count, until };
  }

  private settle(item: T, slot: number): void {
    const { items, deadlines } = this;
    while (slot > 0 && this.compare((slot - 1) >> 1, item) > 0) slot = this.move((slot - 1) >> 1, slot);
    for (let child = 2 * slot + 1; child < items.length; child = 2 * slot + 1) {
      const gap = child + 1 < items.length ? deadlines[child + 1]! - deadlines[child]! : 1;
      if ((gap || items[child + 1]!.order - items[child]!.order) < 0) child++;
      if (this.compare(child, item) >= 0) break;
      slot = this.move(child, slot);
    }
    items[slot] = item;
    deadlines[slot] = item.deadline;
    item.slot = slot;
  }

  /** Below 0 if what is in `slot` comes before the item, and above 0 if after. */
  private compare(slot: number, { deadline, order }: T): number {
    return this.deadlines[slot] === deadline ? this.items[slot]!.order - order : this.deadlines[slot]! - deadline;
  }

  private move(from: number, to: number): number {
    (this.items[to] = this.items[from]!).slot = to;
    this.deadlines[to] = this.deadlines[from]!;
    return from;
  }
}
