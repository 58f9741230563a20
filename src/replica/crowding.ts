import type { Settings } from "../api/options.js";
import { describe } from "../api/errors.js";
import { Warnings } from "../api/warnings.js";
import type { Node } from "../data/node.js";
import type { Segments } from "../data/path.js";

/** An ordinary record may have more fields than a small `maxSize`. */
const MIN_CHILDREN = 64;
const TIMES_MAX_SIZE = 2;

/** Notices many things cached under one entry, as by `set("users.7")`, where `maxSize` never evicts one of them. */
export class Crowding {
  private readonly warnings = new Warnings();
  private limit: number;

  constructor(private readonly settings: Pick<Settings, "name" | "maxSize">) {
    this.limit = Math.max(MIN_CHILDREN, TIMES_MAX_SIZE * settings.maxSize);
  }

  /** A write inside an entry was committed. */
  check(path: Segments, entries: { get(key: string): Node | undefined }): void {
    if (this.limit === Infinity) return;
    let branch = entries.get(path[0])?.branch;
    for (let depth = 1; branch && depth < path.length; branch = branch.children.get(path[depth++]!)?.branch) {
      if (branch.children.size > this.limit) return this.warn(path[0]);
    }
  }

  private warn(key: string): void {
    const { name, maxSize } = this.settings;
    const problem = `The entry ${describe(key)} of the store "${name}" has over ${this.limit} children`;
    const rule = `but maxSize (${maxSize}) counts and evicts only whole entries.`;
    const advice = 'Give each thing a key of its own, such as "user:7", or open the store with paths: false.';
    this.warnings.once("HIVEMAP_CROWDED_ENTRY", `${problem}, ${rule} ${advice}`);
    this.limit = Infinity;
  }
}
