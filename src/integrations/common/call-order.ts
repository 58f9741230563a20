// A read waits for the log before it looks, while a write shows at once, so a write would overtake an earlier read.
// Calls on one key therefore take turns. Reads wait for the log side by side, and a write's turn does not last until
// its commit, so a busy key is not held to one call for each round trip.

import type { Storage } from "../../index.js";

/** In place of a key, for a call that concerns them all. */
export const EVERY_KEY = Symbol("every key");

type Key = string | typeof EVERY_KEY;

const ignore = (): void => {};

/** Makes an adapter's calls take effect in the order in which they are made. */
export class CallOrder {
  /** The end of the last turn on each key that has one waiting or running. These never reject. */
  private readonly ends = new Map<Key, Promise<void>>();

  /** Runs `step` in its turn, which lasts until it settles. With nothing before it, it starts at once. */
  hold<T>(key: Key, step: () => T | Promise<T>): Promise<T> {
    const result = this.before(key)?.then(step) ?? attempt(step);
    const forget = (): void => void (this.ends.get(key) === end && this.ends.delete(key));
    const end = result.then(forget, forget);
    this.ends.set(key, end);
    return result;
  }

  /** Starts `step` in its turn, and lets the next call follow without waiting for its result. */
  start<T>(key: Key, step: () => T | Promise<T>): Promise<T> {
    if (!this.isBusy(key)) return attempt(step);
    return new Promise((resolve) => void this.hold(key, () => resolve(attempt(step))));
  }

  /** Runs `look` in its turn, on a replica that holds every write committed before this call. */
  read<T>(storage: Storage, key: Key, look: () => T): Promise<T> {
    const synced = storage.sync();
    synced.catch(ignore);
    return this.hold(key, () => synced.then(look));
  }

  /** Runs `change` in its turn, and resolves when that is committed. */
  write(storage: Storage, key: Key, change: () => unknown): Promise<void> {
    return this.start(key, () => {
      change();
      return storage.sync();
    });
  }

  private isBusy(key: Key): boolean {
    return key === EVERY_KEY ? this.ends.size > 0 : this.ends.has(key) || this.ends.has(EVERY_KEY);
  }

  private before(key: Key): Promise<unknown> | undefined {
    if (!this.isBusy(key)) return undefined;
    const ends = key === EVERY_KEY ? [...this.ends.values()] : [this.ends.get(key), this.ends.get(EVERY_KEY)];
    return Promise.all(ends.filter((end) => end !== undefined));
  }
}

async function attempt<T>(step: () => T | Promise<T>): Promise<T> {
  return step();
}
