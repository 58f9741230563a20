import { weight } from "../data/node.js";
import type { Now } from "../data/read.js";
import { Recency, type Use } from "../data/recency.js";
import type { Entries } from "./entries.js";
import { ANY_VERSION, Kind, operation } from "./operation.js";
import type { Outbox } from "./outbox.js";
import type { Overlay } from "./overlay.js";
import type { Bounds } from "./roster.js";

/**
 * Keeps the order of use for the entries as this handle sees them, and names victims. Naming one is a write like
 * any other: it shows here at once, and the log decides whether it was needed.
 */
export class Eviction {
  readonly recency = new Recency();

  constructor(
    private readonly overlay: Overlay,
    private readonly outbox: Outbox,
    private readonly now: Now,
  ) {}

  /** Takes note of what an entry has become. */
  update(key: string, used: boolean): Use | undefined {
    const root = this.overlay.root(key);
    if (root === undefined) return void this.recency.forget(key);
    root.use = this.recency.measure(key, weight(key, root), root.expiry?.deadline ?? Infinity);
    if (used) this.recency.touch(root.use);
    return root.use;
  }

  /** Takes note of every entry. Those written after `knownVersion` count as just used, others new here as unused. */
  updateAll(entries: Entries, knownVersion = Infinity): void {
    const byAge = [...entries.roots].sort((a, b) => a[1].version - b[1].version);
    for (const key of this.recency.keys()) this.update(key, false);
    for (const [key] of byAge.toReversed()) this.update(key, false);
    for (const [key, root] of byAge) if (root.version > knownVersion) this.update(key, true);
    for (const key of this.overlay.pendingKeys()) this.update(key, this.recency.find(key) === undefined);
  }

  cleared(prefix: string): void {
    for (const key of this.recency.keys()) if (key.startsWith(prefix)) this.recency.forget(key);
  }

  /** Another member has read these. */
  touch(keys: string[]): void {
    for (const key of keys) {
      const use = this.recency.find(key);
      if (use) this.recency.touch(use);
    }
  }

  /** Evicts until the bounds hold, and returns whether it had to. An entry too large by itself goes alone. */
  enforce({ maxSize, maxBytes }: Bounds, written?: Use): boolean {
    const { recency } = this;
    if (recency.size <= maxSize && recency.bytes <= maxBytes) return false;
    if (written && written.bytes > maxBytes) this.evict(written.key);
    while (recency.size > maxSize || recency.bytes > maxBytes) this.evict(recency.victim(this.now).key);
    return true;
  }

  private evict(key: string): void {
    const version = this.overlay.hasPending(key) ? ANY_VERSION : this.overlay.root(key)?.version;
    this.outbox.add(operation(Kind.Evict, [key], version));
    this.update(key, false);
  }
}
