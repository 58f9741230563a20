import assert from "node:assert/strict";

const HOUR_MS = 3_600_000;

/** With every timer faked, TTLs move with `advance` alone, and all else goes on by itself. */
export async function followsFakeClock(Storage, path, advance) {
  const faults = [];
  const open = () => new Storage("test", { path }).on("error", (error) => faults.push(error));
  const manager = open();
  await manager.sync();
  const member = open();
  const changed = new Promise((resolve) => manager.watch("token", resolve));
  member.set("token", "t0", HOUR_MS);
  assert.equal((await changed).value, "t0");
  assert.equal(await member.increment("hits", 1, { ttl: HOUR_MS }), 1);

  advance(HOUR_MS - 1);
  assert.deepEqual([manager.ttl("token"), member.get("token")], [1, "t0"]);
  advance(1);
  assert.deepEqual([manager.get("token"), member.get("token")], [null, null]);
  assert.equal(await member.increment("hits", 1, { ttl: HOUR_MS }), 1);

  // A leap of the faked clock is no silence: nobody times out, or loses a lock.
  await member.lock("job", async ({ signal }) => {
    advance(24 * HOUR_MS);
    await member.sync();
    assert.equal(signal.aborted, false);
  });
  await manager.close();
  assert.equal(await member.getOrSet("loaded", () => 7), 7);
  await member.close();
  assert.deepEqual(faults, []);
}
