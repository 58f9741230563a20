import { copyValue } from "../data/copy.js";
import { parsePath, type Segments } from "../data/path.js";
import { find, readCopy, readFrozen, type Reader, type Spot } from "../data/read.js";
import type { Shortcut } from "./overlay.js";
import type { Replica } from "./replica.js";

type Source = Pick<Replica, "overlay" | "decoded" | "eviction" | "log" | "clock" | "skewMs" | "now" | "settings">;

/** The synchronous reads. `get` and `view` of a whole entry are the hot path: one lookup, and no allocation. */
export class Reads {
  hits = 0;
  misses = 0;

  private readonly shortcuts: Map<string, Shortcut>;
  /** Whether this callback has looked at the end of the log. */
  private looked = false;
  private warned = false;

  constructor(private readonly replica: Source) {
    this.shortcuts = replica.overlay.shortcuts;
  }

  /** Call before reading. The first call in a callback catches up with the log, or loads the store. */
  fresh(): this {
    if (!this.looked && !this.look(true)) this.warnNotLoaded();
    return this;
  }

  /** The same for a call that does no harm by knowing too little. */
  refresh(mayLoad: boolean): void {
    if (!this.looked) this.look(mayLoad);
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
    return this.lookUp(path, find);
  }

  /** A read that does not count as use. */
  lookUp<T>(path: Segments, reader: Reader<T>, now = this.replica.now): T | undefined {
    const root = this.replica.overlay.peek(path[0]);
    return root && this.replica.decoded.read(root, path, now, reader);
  }

  entries(prefix: string): [string, unknown][] {
    const { overlay, decoded } = this.replica;
    const time = this.replica.now();
    const now = (): number => time;
    return Array.from(overlay.live(prefix, time), ([key, root]) => [key, decoded.read(root, [key], now, readCopy)]);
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

  private look(mayLoad: boolean): boolean {
    if (!this.replica.log.refresh(mayLoad)) return false;
    this.looked = true;
    void Promise.resolve().then(this.endCallback);
    return true;
  }

  private readonly endCallback = (): void => {
    this.looked = false;
  };

  private warnNotLoaded(): void {
    if (this.warned) return;
    this.warned = true;
    const { log, settings } = this.replica;
    const why = log.isDirect ? "is too large to be loaded inside a read" : "is on another host";
    const message = `The store "${settings.name}" ${why}, so reads miss what it holds until it has loaded.`;
    process.emitWarning(`${message} Await sync() before the first read.`, { code: "HIVEMAP_NOT_LOADED" });
  }

  private take({ deadline, use }: Shortcut): boolean {
    const { replica } = this;
    if (deadline !== undefined && deadline <= replica.clock.now() + replica.skewMs) return false;
    this.hits++;
    if (use >= 0) replica.eviction!.recency.read(use);
    return true;
  }

  private read(path: unknown, reader: Reader): unknown {
    const { overlay, decoded, settings, now } = this.replica;
    const segments = parsePath(path, settings.paths);
    const root = overlay.peek(segments[0]);
    const value = root && decoded.read(root, segments, now, reader);
    if (root === undefined || value === undefined) {
      this.misses++;
      return null;
    }
    const use = this.hit(segments[0]);
    const key = path === segments[0] && !root.branch ? decoded.keptKey : undefined;
    if (key !== undefined) {
      this.shortcuts.set(key, { value: root.value, frozen: root.frozen, deadline: root.expiry?.deadline, use });
    }
    return value;
  }
}
