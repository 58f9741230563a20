import { describe, test } from "vitest";

/** `describe`, for tests that need a program. If it is `missing`, they are skipped aloud, or fail in CI. */
export function describeUnless(missing, title, body) {
  if (!missing) return describe(title, body);
  const reason = `${missing} is not installed, so "${title}" cannot run`;
  if (process.env.CI !== "true") process.stderr.write(`Skipped: ${reason}.\n`);
  test(title, ({ skip }) => {
    if (process.env.CI === "true") throw new Error(reason);
    skip(reason);
  });
}
