/** Up to this many, a search of the list is quicker than a set. */
const FEW = 16;

/** An entry's tags, in the order they were added. They only ever grow: replacing them makes another `Tags`. */
export class Tags {
  /** What they add to the entry's size. */
  bytes: number;
  /** Those that `base` lacks. */
  added: string[] = [];
  private lookup: Set<string> | undefined = undefined;

  /** A draft's tags lie over the committed ones. */
  constructor(private readonly base?: Tags) {
    this.bytes = base?.bytes ?? 0;
  }

  get size(): number {
    return this.added.length + (this.base?.size ?? 0);
  }

  has(tag: string): boolean {
    return (this.lookup?.has(tag) ?? this.added.includes(tag)) || this.base?.has(tag) === true;
  }

  some(test: (tag: string) => boolean): boolean {
    return this.added.some(test) || this.base?.some(test) === true;
  }

  add(tags: readonly string[]): this {
    for (const tag of tags) {
      if (this.has(tag)) continue;
      // `push` would give a short list room for 17.
      if (this.added.length < FEW) this.added = this.added.concat(tag);
      else this.added.push(tag);
      this.bytes += tag.length;
      if (this.added.length > FEW) (this.lookup ??= new Set(this.added)).add(tag);
    }
    return this;
  }
}

/** The keys of the entries that have each tag. */
export class TagIndex {
  /** Many tags name one entry, and need no set. */
  private readonly keys = new Map<string, string | Set<string>>();

  keysOf(tag: string): Iterable<string> {
    const keys = this.keys.get(tag) ?? [];
    return typeof keys === "string" ? [keys] : keys;
  }

  add(tag: string, key: string): void {
    const keys = this.keys.get(tag);
    if (typeof keys === "object") keys.add(key);
    else this.keys.set(tag, keys === undefined ? key : new Set([keys, key]));
  }

  remove(tag: string, key: string): void {
    const keys = this.keys.get(tag);
    if (typeof keys === "object" ? keys.delete(key) && keys.size === 0 : keys === key) this.keys.delete(tag);
  }
}
