import { encodeValue } from "../../data/encode.js";
import type { Segments } from "../../data/path.js";
import { partAt, type Deadline, type Entry } from "../../transfer/entry.js";
import { Kind, NO_PATH, operation } from "../../replica/operation.js";
import type { Replica } from "../../replica/replica.js";

/** How much is sent before waiting for it, so that the application's own writes get their turn. */
const WINDOW_BYTES = 512 * 1024;

/** Writes entries with their exact deadlines, where the public API takes only lengths of time. */
export class Importer {
  /** Entries that are committed. */
  imported = 0;
  /** Entries left out because their deadline has passed. */
  expired = 0;
  private unconfirmed = 0;
  private lastClaim = 0;

  constructor(private readonly replica: Replica) {}

  get isFull(): boolean {
    return this.replica.outbox.bytes >= WINDOW_BYTES;
  }

  add(entry: Entry): void {
    const { key, value, deadlines, tags } = entry;
    const { replica } = this;
    const now = replica.logTime();
    const own = deadlines.findLast(({ path }) => path.length === 0);
    if (own && own.expiresAt <= now) return void this.expired++;
    replica.write(
      operation(Kind.Set, [key], 0, encodeValue(value), { flags: 0, deadline: own?.expiresAt ?? Infinity, tags }),
    );
    // Parents first, because a stale period comes with a write, which ends the TTLs below it.
    const stale = deadlines.filter(({ staleFor }) => staleFor > 0).sort((a, b) => a.path.length - b.path.length);
    for (const deadline of stale) if (deadline.expiresAt > now) this.fill(entry, deadline);
    for (const { path, expiresAt, staleFor } of deadlines) {
      if (path.length === 0 || (staleFor > 0 && expiresAt > now)) continue;
      replica.write(operation(Kind.Expire, [key, ...path], now, undefined, { flags: 0, deadline: expiresAt }));
    }
    this.unconfirmed++;
  }

  async commit(): Promise<void> {
    await this.replica.barrier();
    this.imported += this.unconfirmed;
    this.unconfirmed = 0;
  }

  /** Only the end of a load gives a value a stale period. */
  private fill({ key, value, tags }: Entry, { path: below, expiresAt, staleFor }: Deadline): void {
    const { replica } = this;
    const path: Segments = [key, ...below];
    const life = { flags: 0, deadline: expiresAt };
    const fillLife = below.length === 0 ? { ...life, tags } : life;
    const claim = ++this.lastClaim;
    // If a member is loading this path just now, the fill does nothing and the plain deadline stands.
    replica.write(operation(Kind.Expire, path, replica.logTime(), undefined, life));
    // A failure of these calls fails the next commit too.
    replica.call(operation(Kind.Load, path, claim)).catch(() => {});
    replica.call(operation(Kind.Fill, path, staleFor, encodeValue(partAt(value, below)), fillLife)).catch(() => {});
    replica.write(operation(Kind.Release, NO_PATH, claim));
  }
}
