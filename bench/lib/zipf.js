import { random } from "./measure.js";

const KEYS = 100_000;
export const REQUESTS = 400_000;

/** The ranks of the keys that are asked for. */
export function zipfTrace(exponent = 0.99) {
  let total = 0;
  const bounds = Float64Array.from({ length: KEYS }, (_, rank) => (total += (rank + 1) ** -exponent));
  const next = random(3);
  return Int32Array.from({ length: REQUESTS }, () => {
    const target = next() * total;
    let low = 0;
    for (let high = KEYS - 1; low < high;) {
      const middle = (low + high) >> 1;
      if (bounds[middle] < target) low = middle + 1;
      else high = middle;
    }
    return low;
  });
}
