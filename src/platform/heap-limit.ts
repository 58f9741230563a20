import { getHeapStatistics } from "node:v8";

/** No heap is smaller than this, so the runtime need not be asked before so much is at stake. */
export const LEAST_HEAP_BYTES = 16 * 1024 * 1024;

let limit: number | undefined;

/** The size at which this thread runs out of memory. Bun has no such limit, and reports a guess. */
export function heapLimitBytes(): number {
  return (limit ??= process.versions["bun"] ? Infinity : getHeapStatistics().heap_size_limit);
}
