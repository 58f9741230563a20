import { writeFile } from "node:fs/promises";
import { systemClock } from "../../../platform/clock.js";

/** Loading proper-lockfile takes a while and installs signal handlers, so only a manager that lasts does it. */
const FIRST_DELAY_MS = 200;
const RETRY_MS = 1000;

/** Holds a proper-lockfile lock, which renews its time each second. Losing it is harmless: it is taken again. */
export function lease(path: string): { release(): void } {
  let unlock: (() => Promise<void>) | undefined;
  let released = false;
  let timer = systemClock.after(FIRST_DELAY_MS, take);

  function take(): void {
    import("proper-lockfile")
      .then((library) => {
        if (released) return undefined;
        const options = { lockfilePath: path, realpath: false, stale: 2000, update: 1000, onCompromised: retry };
        return library.lock(path, options);
      }, renewUnaided)
      .then((held) => {
        unlock = held;
        if (released) release();
      }, retry);
  }

  /** In an ESM bundle the library cannot load, for want of `require`. Only the time of `path` matters to others. */
  function renewUnaided(): undefined {
    if (!released) timer = systemClock.every(RETRY_MS, () => void writeFile(path, "", { mode: 0o600 }).catch(() => {}));
  }

  function retry(): void {
    unlock = undefined;
    if (!released) timer = systemClock.after(RETRY_MS, take);
  }

  function release(): void {
    released = true;
    timer.cancel();
    unlock?.().catch(() => {});
  }

  return { release };
}
