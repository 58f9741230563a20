import { Storage } from "hivemap";
import { expect, onTestFinished, vi } from "vitest";
import { tempFolder } from "./folders.js";

/** A handle in the test's own process, closed after the test. It has not joined yet. */
export function createStore({ name = "test", path = tempFolder(), ...options } = {}) {
  const store = new Storage(name, { path, ...options });
  // Some tests break the store on purpose; those about close() call it themselves.
  onTestFinished(() => store.close().catch(() => {}));
  return store;
}

/** Like `createStore`, but joined and up to date. */
export async function openStore(options) {
  const store = createStore(options);
  await store.sync();
  return store;
}

/** Another joined handle of the same store. */
export function openPeer(store, options) {
  return openStore({ name: store.name, path: store.path, ...options });
}

/** Stops `Date` for the rest of the test, leaving timers real. Returns a function that moves it on. */
export function fakeClock() {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  return (ms) => void vi.setSystemTime(Date.now() + ms);
}

/** Matches a `StorageError` with this code, for `toThrow` and `rejects.toThrow`. */
export function storageError(code, message = /./) {
  return expect.objectContaining({ name: "StorageError", code, message: expect.stringMatching(message) });
}
