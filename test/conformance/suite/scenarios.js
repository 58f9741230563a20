import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";

/**
 * Declares a test twice: undisturbed, and across a killed manager. `body` gets `count` workers, none of them the
 * manager, and `disturb()`, which in the second test kills the manager and does not wait for the next.
 */
export function testAcrossFailover(environment, title, { count, options }, body) {
  for (const kill of [false, true]) {
    test(kill ? `${title}, across a killed manager` : title, async () => {
      const hive = await createHive(environment, options);
      const [manager, ...workers] = await hive.start(count + 1);
      await body({ hive, workers, disturb: async () => void (kill && (await manager.kill())) });
    });
  }
}

/** Declares a test that freezes a member, unless all are in one process. */
export function testFreezing(environment, ...declaration) {
  if (!environment.isOneProcess) test(...declaration);
}

/** Syncs, checks that all running members hold the same data, and returns it as an object. */
export async function agreedData(hive) {
  await hive.sync();
  const [first, ...others] = await hive.all((store) => Object.fromEntries(store.entries()));
  for (const other of others) expect(other).toStrictEqual(first);
  return first;
}

export const range = (length, start = 0) => Array.from({ length }, (_, index) => start + index);
export const ascending = (numbers) => numbers.toSorted((a, b) => a - b);
