import { expect, test } from "vitest";
import { openStore, runProgram, tempFolder } from "../support/index.js";

const HOUR_MS = 3_600_000;
const YEAR_MS = 365 * 24 * HOUR_MS;

test.each([
  ["forward", "before", YEAR_MS],
  ["forward", "after", YEAR_MS],
  ["back", "before", -YEAR_MS],
  ["back", "after", -YEAR_MS],
])("a Date faked %s %s the import leaves the next process a real clock", async (_, when, shiftMs) => {
  const path = tempFolder();
  const fake = `mock.timers.enable({ apis: ["Date"], now: Date.now() + ${shiftMs} });`;
  const result = await runProgram(`
    import { mock } from "node:test";
    ${when === "before" ? fake : ""}
    const { Storage } = await import("hivemap");
    const store = new Storage("test", { path: ${JSON.stringify(path)} });
    await store.increment("writes");
    ${when === "after" ? fake : ""}
    const hit = () => store.increment("faked", 1, { ttl: ${HOUR_MS} });
    const hits = [await hit(), await hit()];
    mock.timers.tick(${HOUR_MS});
    hits.push(await hit());
    mock.timers.reset();
    await store.increment("writes");
    await store.close();
    console.log(hits.join());
  `);
  expect(result).toMatchObject({ code: 0, stdout: "1,2,1\n" });

  const store = await openStore({ path });
  expect(Math.abs(store.members()[0].joinedAt - Date.now())).toBeLessThan(HOUR_MS / 4);
  store.set("token", "t", HOUR_MS);
  expect(await store.setIfAbsent("token", "other")).toBe(false);
  expect(await store.increment("real", 1, { ttl: HOUR_MS })).toBe(1);
  expect(await store.increment("real", 1, { ttl: HOUR_MS })).toBe(2);
  expect(store.ttl("real")).toBeGreaterThan(HOUR_MS * 0.75);
  expect(store.ttl("real")).toBeLessThanOrEqual(HOUR_MS);
  expect(store.get("writes")).toBe(2);
});
