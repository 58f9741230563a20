import { DeadlineHeap, type Due } from "./heap.js";
import type { Roots } from "./roots.js";

const RUN_LENGTH = 1024;

/** Some entries. Its `deadline` is the version of the newest that is `left`, negated. */
interface Run extends Due {
  readonly keys: string[];
  readonly versions: number[];
  /** Indexes, oldest first. */
  readonly left: number[];
}

/**
 * The entries by their last change. It sorts in short runs and merges them, and yields `undefined` for each entry that
 * it takes in, so that the caller can pause anywhere. Entries that change meanwhile may come as they were.
 */
export function* newestFirst(roots: Roots): Generator<{ key: string; version: number } | undefined> {
  const runs = new DeadlineHeap<Run>();
  const enter = (run: Run): void => {
    if (run.left.length > 0) runs.add(Object.assign(run, { deadline: -run.versions[run.left.at(-1)!]! }));
  };
  const { lastRank } = roots;
  for (let rank = 0, isLast = false; !isLast;) {
    const keys: string[] = [];
    const versions: number[] = [];
    while (keys.length < RUN_LENGTH) {
      const row = roots.rowAfter(rank);
      if ((isLast = row < 0 || (rank = roots.rankAt(row)) > lastRank)) break;
      keys.push(roots.keyAt(row));
      versions.push(roots.nodeAt(row).version);
      yield;
    }
    const left = keys.map((_, i) => i).sort((a, b) => versions[a]! - versions[b]!);
    enter({ keys, versions, left, deadline: 0, order: 0, slot: -1 });
  }
  for (let run = runs.first; run; run = runs.first) {
    runs.remove(run);
    const next = runs.first?.deadline ?? Infinity;
    const { keys, versions, left } = run;
    while (left.length > 0 && -versions[left.at(-1)!]! <= next)
      yield { key: keys[left.at(-1)!]!, version: versions[left.pop()!]! };
    enter(run);
  }
}
