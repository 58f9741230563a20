// A queue in which an item waits only for the earlier ones at, above or below its path. Each item is in a list for
// its own path and in one for each path above it, so no call costs more than the path's depth and what it returns.

class Link<T> {
  previous: Link<T> = this;
  next: Link<T> = this;

  /** Without an item, it is the head of a ring, and comes after everything. */
  constructor(
    readonly item?: T,
    readonly order = Infinity,
  ) {}

  append(item: T, order: number): Link<T> {
    const link = new Link(item, order);
    link.previous = this.previous;
    link.next = this;
    return (this.previous = this.previous.next = link);
  }

  unlink(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
  }

  /** The links that follow this one and are ordered before `limit`. */
  following(limit = Infinity): Link<T>[] {
    const links: Link<T>[] = [];
    for (let link = this.next; link.order < limit; link = link.next) links.push(link);
    return links;
  }
}

class Place<T> {
  readonly here = new Link<T>();
  /** The items here and below. */
  readonly within = new Link<T>();
  below: Map<string, Place<T>> | undefined = undefined;
}

const byOrder = <T>(links: Link<T>[]): T[] => links.sort((a, b) => a.order - b.order).map(({ item }) => item!);

export class PathQueue<T> {
  private readonly root = new Place<T>();
  /** An item's links in `within` from the top down, and last that in `here`. */
  private readonly links = new Map<T, Link<T>[]>();
  private lastOrder = 0;

  constructor(private readonly pathOf: (item: T) => readonly string[]) {}

  get size(): number {
    return this.links.size;
  }

  /** The first segments in use. */
  keys(): string[] {
    return [...(this.root.below?.keys() ?? [])];
  }

  add(item: T): void {
    const order = ++this.lastOrder;
    let place = this.root;
    const links = this.pathOf(item).map((key) => {
      const below = (place.below ??= new Map<string, Place<T>>());
      if (!below.has(key)) below.set(key, new Place());
      return (place = below.get(key)!).within.append(item, order);
    });
    this.links.set(item, links.concat(place.here.append(item, order)));
  }

  /** Returns, oldest first, the items that may now be first for their paths. */
  remove(item: T): T[] {
    const links = this.links.get(item);
    if (links === undefined) return [];
    const path = this.pathOf(item);
    const places = this.along(path);
    const wasFirstHere = places.at(-1)!.here.next.item === item;
    for (const link of links) link.unlink();
    this.links.delete(item);
    const emptied = places.findIndex(({ within }) => within.next === within);
    if (emptied >= 0) (places[emptied - 1] ?? this.root).below!.delete(path[emptied]!);
    if (!wasFirstHere) return [];
    // Whatever comes after one of these, below it, still waits.
    const heads = places.map(({ here }) => here.next).filter(({ order }) => order < Infinity);
    return byOrder(heads.concat(links.at(-2)!.following(Math.min(...heads.map(({ order }) => order)))));
  }

  /** The oldest item at, above or below a path. */
  first(path: readonly string[]): T | undefined {
    let first: Link<T> | undefined;
    for (const { next } of this.rings(path)) if (next.order < (first?.order ?? Infinity)) first = next;
    return first?.item;
  }

  /** All of those, oldest first. */
  overlapping(path: readonly string[]): T[] {
    // Every write asks, and mostly there are none.
    if (!this.root.below?.has(path[0]!)) return [];
    return byOrder(this.rings(path).flatMap((ring) => ring.following()));
  }

  private rings(path: readonly string[]): Link<T>[] {
    return this.along(path).map((place, depth) => (depth === path.length - 1 ? place.within : place.here));
  }

  private along(path: readonly string[]): Place<T>[] {
    const places: Place<T>[] = [];
    for (let place = this.root.below?.get(path[0]!); place; place = place.below?.get(path[places.length]!)) {
      if (places.push(place) === path.length) break;
    }
    return places;
  }
}
