import { copyValue } from "../data/copy.js";
import { parsePath, type Segments } from "../data/path.js";
import { find, readCopy, readFrozen, type Spot } from "../data/read.js";
import type { Shortcut } from "./overlay.js";
import type { Replica } from "./replica.js";

/** The synchronous reads. `get` and `view` of a whole entry are the hot path: one lookup, and no allocation. */
export class Reads {
  hits = 0;
  misses = 0;

  private readonly shortcuts: Map<string, Shortcut>;

  constructor(private readonly replica: Replica) {
    this.shortcuts = replica.overlay.shortcuts;
  }

  get(path: unknown): unknown {
    const shortcut = this.shortcuts.get(path as string);
    if (shortcut === undefined || shortcut.value === undefined || !this.take(shortcut))
      return this.read(path, readCopy);
    return copyValue(shortcut.value);
  }

  view(path: unknown): unknown {
    const shortcut = this.shortcuts.get(path as string);
    if (shortcut === undefined || shortcut.frozen === undefined || !this.take(shortcut))
      return this.read(path, readFrozen);
    return shortcut.frozen;
  }

  find(path: Segments): Spot | undefined {
    return find(this.replica.overlay.root(path[0]), path, this.replica.now);
  }

  entries(prefix: string): [string, unknown][] {
    const now = this.replica.now();
    return Array.from(this.replica.overlay.live(prefix, now), ([key, root]) => [key, readCopy(root, [key], () => now)]);
  }

  keys(prefix: string): string[] {
    return Array.from(this.replica.overlay.live(prefix, this.replica.now()), ([key]) => key);
  }

  /** Counts a read that found something, and returns the entry's place in the order of use. */
  hit(key: string): number {
    this.hits++;
    const recency = this.replica.eviction?.recency;
    const use = recency?.find(key) ?? -1;
    if (use >= 0) recency!.read(use);
    return use;
  }

  private take({ deadline, use }: Shortcut): boolean {
    const { replica } = this;
    if (deadline !== undefined && deadline <= replica.clock.now() + replica.skewMs) return false;
    this.hits++;
    if (use >= 0) replica.eviction!.recency.read(use);
    return true;
  }

  private read(path: unknown, reader: typeof readCopy): unknown {
    const segments = parsePath(path);
    const key = segments[0];
    const root = this.replica.overlay.root(key);
    const value = reader(root, segments, this.replica.now);
    if (root === undefined || value === undefined) {
      this.misses++;
      return null;
    }
    const use = this.hit(key);
    if (path === key && !root.branch) {
      this.shortcuts.set(key, { value: root.value, frozen: root.frozen, deadline: root.expiry?.deadline, use });
    }
    return value;
  }
}
