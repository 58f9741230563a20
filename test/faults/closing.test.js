import { expect, test } from "vitest";
import { openPeer, openStore } from "../support/index.js";

test.each([
  ["a member", 1],
  ["the manager", 0],
])("%s can close a full store while its own last write has it evicting", async (_, which) => {
  const first = await openStore({ maxSize: 2, timeout: 5000 });
  const handles = [first, await openPeer(first, { maxSize: 2, timeout: 5000 })];
  const [closer, other] = [handles[which], handles[1 - which]];
  await Promise.all([closer.increment("a"), closer.increment("b")]);

  // An awaited call names its victim only when it commits, which is after close() has begun.
  await Promise.all([closer.increment("c"), closer.close()]);
  await other.sync();
  expect([other.get("c"), other.members().length]).toEqual([1, 1]);
  await expect.poll(() => other.size(), { timeout: 30_000 }).toBe(2);
});
