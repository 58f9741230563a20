import { weight } from "../data/node.js";
import type { Now } from "../data/read.js";
import { Recency } from "../data/recency.js";
import type { Entries } from "./entries.js";
import { ANY_VERSION, Kind, operation, type Operation } from "./operation.js";
import type { Overlay } from "./overlay.js";
import type { Bounds } from "./roster.js";
import { isWipe } from "./wipes.js";

/** How far back a report to a newcomer looks for writes that it would overtake. */
const LATER_KEYS = 8192;

/**
 * Keeps the order of use for the entries as this handle sees them, and names victims. Naming one is a write like
 * any other: it shows here at once, and the log decides whether it was needed.
 */
export class Eviction {
  readonly recency = new Recency();

  constructor(
    private readonly overlay: Overlay,
    private readonly now: Now,
  ) {
    // Those made so far do not count their reads.
    overlay.shortcuts.clear();
  }

  /** Takes note of what an entry has become, and returns its size. */
  update(key: string, used: boolean): number {
    const root = this.overlay.peek(key);
    if (root === undefined) {
      this.recency.forget(key);
      return 0;
    }
    const use = this.recency.measure(key, weight(key, root), root.expiry?.deadline ?? Infinity);
    if (used) this.recency.touch(use);
    return weight(key, root);
  }

  /** Takes note of every entry. Those written after `knownVersion` count as just used, others new here as unused. */
  updateAll(entries: Entries, knownVersion = Infinity): void {
    const byAge = [...entries.roots].sort((a, b) => a[1].version - b[1].version);
    const unseen = this.overlay.pendingKeys().filter((key) => this.recency.find(key) === undefined);
    for (const key of this.recency.keys()) this.update(key, false);
    for (const [key] of byAge.toReversed()) this.update(key, false);
    for (const [key, root] of byAge) if (root.version > knownVersion) this.update(key, true);
    for (const key of unseen) this.update(key, true);
  }

  /** Follows one of this handle's writes with the evictions that it calls for. An entry too large by itself goes alone. */
  wrote(op: Operation, bounds: Bounds): void {
    const { kind, path } = op;
    if (isWipe(kind)) return this.overlay.reach(op).forEach((key) => this.update(key, false));
    if (this.update(path[0], kind === Kind.Set) > bounds.maxBytes) this.evict(path[0]);
    this.enforce(bounds);
  }

  /** Another member has used these. If that was by `version`, what has been written since stays ahead of them. */
  touch(keys: string[], version?: number): void {
    const { overlay, recency } = this;
    const isLater = (key: string): boolean => overlay.hasPending(key) || overlay.peek(key)!.version > version!;
    for (const key of version === undefined ? keys : [...keys, ...recency.newest(LATER_KEYS).filter(isLater)]) {
      const use = this.recency.find(key);
      if (use !== undefined) this.recency.touch(use);
    }
  }

  /** Evicts until the bounds hold, and returns whether it had to. */
  enforce({ maxSize, maxBytes }: Bounds): boolean {
    const { recency } = this;
    const before = recency.size;
    while (recency.size > maxSize || recency.bytes > maxBytes) this.evict(recency.victim(this.now));
    return recency.size < before;
  }

  private evict(key: string): void {
    const version = this.overlay.hasPending(key) ? ANY_VERSION : this.overlay.peek(key)?.version;
    this.overlay.write(operation(Kind.Evict, [key], version));
    this.update(key, false);
  }
}
