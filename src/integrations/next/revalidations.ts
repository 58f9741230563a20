// When each tag was last revalidated. Deleting the tagged entries would not do: Next.js names some tags only when it
// reads, asks for others to be served stale, and has prerendered pages that are in no store.
//
// The record is one entry, shared by all builds. Its `since` says from when on it is complete, and whatever is older
// counts as expired. So the record can be trimmed, or evicted, without bringing anything revalidated back.

import type { Storage } from "../../index.js";

export type Verdict = "fresh" | "stale" | "expired";

/** Times of day. What began at or before one is expired, or may be served stale until a deadline. */
interface Revalidation {
  expiredAt?: number;
  stale?: { at: number; until: number };
}

interface Record {
  since?: number;
  tags?: { [tag: string]: Revalidation };
  added?: number;
}

const MAX_TAGS = 10_000;
const TRIM_EVERY = 1000;

export class Revalidations {
  private readonly key: string;
  private seen = false;

  constructor(
    private readonly storage: Storage,
    private readonly prefix: string,
  ) {
    this.key = `${prefix}revalidations`;
  }

  /** Starts the record if there is none. Call on a loaded store, before `judge` and before an entry is stored. */
  begin(): void {
    const { storage } = this;
    // A read that counts as use, which keeps the record from being the one to be evicted.
    if (storage.view([this.key, "since"]) === null) {
      const wasLost = this.seen || storage.keys(this.prefix).some((key) => key !== this.key);
      storage.set([this.key, "since"], wasLost ? Date.now() : 0, Infinity);
    }
    this.seen = true;
  }

  judge(tags: string[], startedAt: number): Verdict {
    if (startedAt < (this.storage.view<number>([this.key, "since"]) ?? Infinity)) return "expired";
    let verdict: Verdict = "fresh";
    for (const tag of tags) {
      const { expiredAt = -Infinity, stale } = this.find(tag);
      if (startedAt <= expiredAt) return "expired";
      if (!stale || startedAt > stale.at) continue;
      if (stale.until <= Date.now()) return "expired";
      verdict = "stale";
    }
    return verdict;
  }

  /** Only with a `staleMs` above 0 must the store be loaded. */
  async add(tags: string[], staleMs: number): Promise<void> {
    const { storage } = this;
    const at = Date.now();
    for (const tag of tags) {
      const write = (field: keyof Revalidation, value: unknown): unknown =>
        storage.set([this.key, "tags", nameOf(tag), field], value, Infinity);
      if (staleMs <= 0) {
        write("expiredAt", at);
        continue;
      }
      // A later revalidation does not give more time to what an earlier one has marked.
      const { expiredAt = -Infinity, stale } = this.find(tag);
      if (stale && stale.until <= at && stale.at > expiredAt) write("expiredAt", stale.at);
      write("stale", { at, until: Math.min(at + staleMs, stale && stale.until > at ? stale.until : Infinity) });
    }
    const added = await storage.increment([this.key, "added"], tags.length, { ttl: Infinity });
    this.begin();
    if (added > MAX_TAGS && added % TRIM_EVERY < tags.length) await storage.update<Record>([this.key], trimmed);
  }

  private find(tag: string): Revalidation {
    const path = [this.key, "tags", nameOf(tag)];
    // Most tags are never revalidated, and that is no miss of the cache.
    return (this.storage.has(path) && this.storage.view<Revalidation>(path)) || {};
  }
}

/** A tag of digits alone would be taken for an index. */
function nameOf(tag: string): string {
  return `#${tag}`;
}

function trimmed(record: Record | null): Record | undefined {
  const tags = Object.entries(record?.tags ?? {});
  if (record?.since === undefined || tags.length <= MAX_TAGS) return undefined;
  const latest = ({ expiredAt = 0, stale }: Revalidation): number => Math.max(expiredAt, stale?.at ?? 0);
  tags.sort(([, a], [, b]) => latest(b) - latest(a));
  const since = Math.max(record.since, latest(tags[MAX_TAGS]![1]) + 1);
  return { ...record, since, tags: Object.fromEntries(tags.slice(0, MAX_TAGS)) };
}
