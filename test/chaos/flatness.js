import { MiB, percentile } from "./figures.js";

/** What the soak samples. Each may end a tenth above its early level, plus its slack. */
export const measures = {
  heap: { unit: MiB, slack: 1 * MiB },
  buffers: { unit: MiB, slack: 2 * MiB },
  rss: { unit: MiB, slack: 16 * MiB },
  descriptors: { unit: 1, slack: 4 },
  disk: { unit: MiB, slack: 2 * MiB },
  files: { unit: 1, slack: 3 },
};

/**
 * Compares the last quarter of a series with its second; the first is warm-up. A level is the upper quartile, which
 * follows the top of a sawtooth and ignores a lone spike.
 */
export function judge(series, slack) {
  const quarter = Math.floor(series.length / 4);
  const early = percentile(series.slice(quarter, 2 * quarter), 0.75);
  const late = percentile(series.slice(-quarter), 0.75);
  return { early, late, flat: late <= 1.1 * early + slack };
}
