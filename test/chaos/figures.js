/** The value that this share of the samples does not exceed. */
export function percentile(samples, share) {
  return samples.toSorted((a, b) => a - b)[Math.ceil(share * samples.length) - 1];
}

export function spread(samplesMs) {
  const [median, p99, max] = [0.5, 0.99, 1].map((share) => percentile(samplesMs, share).toFixed(0));
  return `median ${median} ms, p99 ${p99} ms, longest ${max} ms`;
}

/** Between two readings of `process.hrtime.bigint()`, which all processes of a host share. */
export function msBetween(from, to) {
  return Number(to - from) / 1e6;
}

export const MiB = 2 ** 20;
