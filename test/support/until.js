import { setTimeout as sleep } from "node:timers/promises";

export { sleep };

/** Resolves to the first truthy result of `condition`. The limit only ends a test that would hang. */
export async function until(condition, limitMs = 30_000) {
  // Not Date.now(): some tests fake it.
  const start = performance.now();
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (performance.now() - start > limitMs) throw new Error(`Still false after ${limitMs} ms: ${condition}`);
    await sleep(10);
  }
}

/** A promise with an `open(value)` method that resolves it. */
export function createGate() {
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  return Object.assign(gate, { open });
}
