// What a user's tests do, for any test runner. It is copied into a project that has the package installed.
const assert = require("node:assert/strict");
const fs = require("node:fs");
const { Socket } = require("node:net");
const { MessageChannel } = require("node:worker_threads");

const HOUR_MS = 3_600_000;

/** With every timer faked, TTLs move with `advance` alone, and all else goes on by itself. */
async function followsFakeClock(Storage, options, advance) {
  const faults = [];
  const open = () => new Storage("faked", options).on("error", (error) => faults.push(error));
  const manager = open();
  await manager.sync();
  const member = open();
  const changed = new Promise((resolve) => manager.watch("token", resolve));
  member.set("token", "t0", HOUR_MS);
  assert.equal((await keepingAlive(changed)).value, "t0");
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

/** Also leaves its handles open, one of them with a write that nobody awaits and one that has not joined yet. */
async function worksAsUsual(Storage, options) {
  const [store, other] = [new Storage("usual", options), new Storage("usual", options)];
  const value = { text: "é".repeat(100), at: new Date(0), bytes: Buffer.from("x"), map: new Map([[1, new Set([2n])]]) };
  store.set("value", value);
  store.set("typed", Uint8Array.of(1, 2));
  await store.flush();
  await other.sync();
  assert.deepEqual(other.get("value"), value);
  assert.deepEqual(other.view("typed"), Uint8Array.of(1, 2));
  assert.equal(await other.lock("job", ({ signal }) => signal.aborted), false);
  assert.equal(await other.update("count", (count) => count + 1), 1);
  assert.equal(await store.getOrSet("loaded", ({ signal }) => !signal.aborted, { timeout: 30_000 }), true);
  store.watch([], () => {});
  other.set("unawaited", 1);
  new Storage("unused", options);
}

/** `fake()` installs the runner's fake timers, and gives `{ advance(ms), count() }`. */
module.exports = async function runCases({ load, fake, when }) {
  let clock = when === "before" ? fake() : undefined;
  const { Storage } = await load("hivemap");
  const { memoryBackend } = await load("hivemap/memory");
  if (when === "after") clock = fake();
  const path = fs.mkdtempSync("data-");
  for (const options of [{ backend: memoryBackend() }, { path, persist: false }, { path }]) {
    if (clock) await followsFakeClock(Storage, options, clock.advance);
    await worksAsUsual(Storage, options);
  }
  if (!clock) return;

  // The lease is renewed on real time, and none of the runner's timers is the store's.
  const folder = `${path}/usual.hivemap`;
  const lease = `${folder}/${fs.readdirSync(folder).find((name) => name.startsWith("seat-"))}/lease`;
  const times = new Set([undefined]);
  while (times.add(fs.statSync(lease, { throwIfNoEntry: false })?.mtimeMs).size < 4) await pause();
  assert.equal(clock.count?.() ?? 0, 0);
};

/** No fake timer moves the idle timeout of a socket. */
function pause() {
  return keepingAlive(new Promise((resolve) => new Socket().setTimeout(20, resolve)));
}

/** Neither that timeout nor a watcher keeps a process alive. */
function keepingAlive(promise) {
  const anchor = new MessageChannel().port1.on("message", () => {});
  return promise.finally(() => anchor.close());
}
