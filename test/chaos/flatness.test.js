import { expect, test } from "vitest";
import { judge } from "./flatness.js";

test.each([
  ["a level line", true, () => 100],
  ["a sawtooth", true, (step) => 100 + 20 * (step % 7)],
  ["growth during warm-up", true, (step) => Math.min(100, 5 * step)],
  ["a lone spike", true, (step) => (step === 95 ? 900 : 100)],
  ["a slow leak", false, (step) => 100 + step / 2],
  ["a leak under a sawtooth", false, (step) => 100 + 20 * (step % 7) + step],
])("the soak judges %s as flat: %s", (_, flat, shape) => {
  const series = Array.from({ length: 100 }, (_, step) => shape(step));
  expect(judge(series, 1).flat).toBe(flat);
});
