import type { Member, Stats } from "../../api/types.js";
import { countEntries } from "./contents.js";
import { hitRatio, type Sample } from "./monitor.js";

/** One update of `top`, and its JSON. A figure that is not known is `null`. */
export interface Frame {
  readonly running: boolean;
  readonly entries: number;
  readonly bytes: number;
  readonly logPosition: number;
  readonly term: number;
  readonly writesPerSecond: number | null;
  readonly readsPerSecond: number | null;
  readonly members: (Member & {
    readonly answered: boolean;
    readonly readsPerSecond: number | null;
    readonly hitRatio: number | null;
    readonly lag: number | null;
    readonly pendingWrites: number | null;
  })[];
}

type Reading = { readonly count: number; readonly atMs: number };

/** Turns each sample into a frame, by comparing its counts with the last ones. */
export class Rates {
  private readings = new Map<string, Reading>();

  next(sample: Sample): Frame {
    const { state } = sample;
    const earlier = this.readings;
    this.readings = new Map();
    const atMs = performance.now();
    const rate = (counter: string, count: number | undefined): number | null => {
      const last = earlier.get(counter);
      const reading = count === undefined ? last : { count, atMs };
      if (reading) this.readings.set(counter, reading);
      if (!last || count === undefined || count < last.count) return null;
      return Math.round(((count - last.count) * 1000) / (atMs - last.atMs));
    };
    const reads = (stats: Stats | undefined): number | undefined => stats && stats.hits + stats.misses;

    const members = sample.members.map(({ stats, lag, ...member }) => ({
      ...member,
      readsPerSecond: rate(`reads ${member.id}`, member.answered ? reads(stats) : undefined),
      hitRatio: stats ? hitRatio(stats) : null,
      lag: lag ?? null,
      pendingWrites: stats?.pendingWrites ?? null,
    }));
    const readRates = members.flatMap((member) => member.readsPerSecond ?? []);
    return {
      running: members.length > 0,
      entries: countEntries(sample),
      bytes: state.entries.bytes,
      logPosition: state.position,
      term: state.term,
      writesPerSecond: rate(`writes ${state.origin}`, state.entries.version),
      readsPerSecond: readRates.length > 0 ? readRates.reduce((a, b) => a + b) : null,
      members,
    };
  }
}
