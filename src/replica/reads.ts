import { copyValue } from "../data/copy.js";
import type { Node } from "../data/node.js";
import { parsePath, type Segments } from "../data/path.js";
import { find, readCopy, readFrozen, type Spot } from "../data/read.js";
import type { Replica } from "./replica.js";

/** The synchronous reads. `get` and `view` of a whole entry are the hot path: one lookup, and no allocation. */
export class Reads {
  hits = 0;
  misses = 0;

  constructor(private readonly replica: Replica) {}

  get(path: unknown): unknown {
    const root = this.direct(path);
    if (root === undefined || root.value === undefined) return this.read(path, readCopy);
    this.hit(root);
    return copyValue(root.value);
  }

  view(path: unknown): unknown {
    const root = this.direct(path);
    if (root === undefined || root.frozen === undefined) return this.read(path, readFrozen);
    this.hit(root);
    return root.frozen;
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

  private direct(path: unknown): Node | undefined {
    const { replica } = this;
    const root = typeof path === "string" ? replica.overlay.root(path) : undefined;
    if (root === undefined || !root.direct) return undefined;
    return root.expiry === undefined || root.expiry.deadline > replica.now() ? root : undefined;
  }

  private read(path: unknown, reader: typeof readCopy): unknown {
    const segments = parsePath(path);
    const root = this.replica.overlay.root(segments[0]);
    const value = reader(root, segments, this.replica.now);
    if (root === undefined || value === undefined) {
      this.misses++;
      return null;
    }
    if (path === segments[0] && !root.branch) root.direct = true;
    this.hit(root);
    return value;
  }

  hit(root: Node): void {
    this.hits++;
    if (root.use !== undefined) this.replica.eviction!.recency.read(root.use);
  }
}
