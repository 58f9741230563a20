import { expect, test, vi } from "vitest";
import { createGate, openStore, sleep, storageError } from "../support/index.js";

/** Resolves, once the lock is held, to a function that frees it. */
async function hold(store, name) {
  const [held, release] = [createGate(), createGate()];
  const holding = store.lock(name, () => (held.open(), release));
  await held;
  return () => (release.open(), holding);
}

test("fn gets a live signal and a token that only grows, and its result is returned", async () => {
  const store = await openStore();
  const first = await store.lock("job", ({ signal, token }) => ({ aborted: signal.aborted, token }));
  expect(first).toEqual({ aborted: false, token: expect.any(Number) });
  expect(await store.lock("job", async ({ token }) => token)).toBeGreaterThan(first.token);
});

test("a lock is freed when fn throws", async () => {
  const store = await openStore();
  const failure = new Error("no");
  await expect(store.lock("job", () => Promise.reject(failure))).rejects.toBe(failure);
  expect(await store.lock("job", () => "next")).toBe("next");
});

test("callers in one handle take turns, in order", async () => {
  const store = await openStore();
  const steps = [];
  const run = (id) =>
    store.lock("job", async () => {
      steps.push(`${id} in`);
      await store.sync();
      steps.push(`${id} out`);
    });
  await Promise.all(["a", "b", "c"].map(run));
  expect(steps).toEqual(["a in", "a out", "b in", "b out", "c in", "c out"]);
});

test("a lock concerns neither other names nor the entry of its own name", async () => {
  const store = await openStore();
  const release = await hold(store, "job");
  expect(await store.lock("job.part", () => "free")).toBe("free");
  expect(await store.getOrSet("job", () => 1)).toBe(1);
  expect(await store.update("job", (count) => count + 1)).toBe(2);
  await release();
});

test("a waiter that timed out never runs", async () => {
  const store = await openStore();
  const release = await hold(store, "job");
  const late = vi.fn();
  await expect(store.lock("job", late, { timeout: 20 })).rejects.toThrow(storageError("ERR_TIMEOUT", /job/));
  await release();
  await store.lock("job", () => {});
  expect(late).not.toHaveBeenCalled();
});

test("the timeout is for the wait, not for fn", async () => {
  const store = await openStore();
  const outlast = ({ signal }) => sleep(1100).then(() => signal.aborted);
  expect(await store.lock("job", outlast, { timeout: 1000 })).toBe(false);
});

test("a bad name or timeout is refused", async () => {
  const store = await openStore();
  const fn = vi.fn();
  await expect(store.lock({}, fn)).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT", /name/));
  await expect(store.lock("job", fn, { timeout: "1s" })).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT"));
  expect(fn).not.toHaveBeenCalled();
});
