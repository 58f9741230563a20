export const rounds = Number(process.env.BENCH_ROUNDS ?? 5);

/** Milliseconds on a clock that all processes of a host share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

export const turn = () => new Promise((resolve) => setImmediate(resolve));

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

export const median = (values) => quantile(values, 0.5);

/** Given each contender's samples by round, `of(name)` is its median, and `ratio(a, b)` the median of the rounds' ratios. */
export const summarize = (samples) => ({
  of: (name) => median(samples[name]),
  ratio: (a, b) => median(samples[a].map((sample, round) => sample / samples[b][round])),
});

/** Runs each contender once a round, starting with another each time, so that a slow moment hits all alike. */
export async function interleave(contenders, { count = rounds, warmUp = true } = {}) {
  const names = Object.keys(contenders);
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = warmUp ? -1 : 0; round < count; round++) {
    for (let i = 0; i < names.length; i++) {
      const name = names[(i + round + 1) % names.length];
      const sample = await contenders[name]();
      if (round >= 0) samples[name].push(sample);
    }
  }
  return summarize(samples);
}

/** A seeded generator of numbers from 0 up to 1. */
export function random(seed) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

export const digits = (value, count = 3) => Number(value.toPrecision(count)).toLocaleString("en-US");

export const perSecond = (rate) => (rate >= 1e6 ? `${digits(rate / 1e6)} M/s` : `${digits(rate / 1e3)} k/s`);

export const milliseconds = (ms) => `${digits(ms)} ms`;
