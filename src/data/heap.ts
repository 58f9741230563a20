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

  get first(): T | undefined {
    return this.items[0];
  }

  add(item: T): void {
    this.items.push(item);
    this.settle(item, this.items.length - 1);
  }

  remove(item: T): void {
    if (item.slot < 0) return;
    const last = this.items.pop()!;
    if (last !== item) this.settle(last, item.slot);
    item.slot = -1;
  }

  /** Visits the items due at `now`, in no order, and returns the next deadline after it. */
  visitDue(now: number, visit: (item: T) => void, slot = 0): number {
    const item = this.items[slot];
    if (item === undefined) return Infinity;
    if (item.deadline > now) return item.deadline;
    visit(item);
    return Math.min(this.visitDue(now, visit, 2 * slot + 1), this.visitDue(now, visit, 2 * slot + 2));
  }

  private settle(item: T, slot: number): void {
    const { items } = this;
    while (slot > 0 && before(item, items[(slot - 1) >> 1]!)) slot = this.move((slot - 1) >> 1, slot);
    for (let child = 2 * slot + 1; child < items.length; child = 2 * slot + 1) {
      if (child + 1 < items.length && before(items[child + 1]!, items[child]!)) child++;
      if (!before(items[child]!, item)) break;
      slot = this.move(child, slot);
    }
    items[slot] = item;
    item.slot = slot;
  }

  private move(from: number, to: number): number {
    (this.items[to] = this.items[from]!).slot = to;
    return from;
  }
}

function before(a: Due, b: Due): boolean {
  return a.deadline < b.deadline || (a.deadline === b.deadline && a.order < b.order);
}
