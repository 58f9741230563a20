import { DeadlineHeap, type Due } from "./heap.js";
import type { Roots } from "./roots.js";

const RUN_LENGTH = 4096;

/** Some entries, oldest first. Its `deadline` is the version of the last, negated. */
interface Run extends Due {
  readonly entries: { readonly key: string; readonly version: number }[];
}

/**
 * The entries by their last change. It sorts in short runs and merges them, and yields `undefined` for each entry that
 * it takes in, so that the caller can pause anywhere. Entries that change meanwhile may come as they were.
 */
export function* newestFirst(roots: Roots): Generator<Run["entries"][number] | undefined> {
  const runs = new DeadlineHeap<Run>();
  const enter = (run: Run): void => {
    if (run.entries.length > 0) runs.add(Object.assign(run, { deadline: -run.entries.at(-1)!.version }));
  };
  const { lastRank } = roots;
  for (let rank = 0, isLast = false; !isLast;) {
    const entries: Run["entries"] = [];
    while (entries.length < RUN_LENGTH) {
      const row = roots.rowAfter(rank);
      if ((isLast = row < 0 || (rank = roots.rankAt(row)) > lastRank)) break;
      entries.push({ key: roots.keyAt(row), version: roots.nodeAt(row).version });
      yield;
    }
    enter({ entries: entries.sort((a, b) => a.version - b.version), deadline: 0, order: 0, slot: -1 });
  }
  for (let run = runs.first; run; run = runs.first) {
    runs.remove(run);
    const next = runs.first?.deadline ?? Infinity;
    while (run.entries.length > 0 && -run.entries.at(-1)!.version <= next) yield run.entries.pop();
    enter(run);
  }
}
