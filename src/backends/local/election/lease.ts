import * as fs from "node:fs";
import * as paths from "node:path";
import type * as Lockfile from "proper-lockfile";
import { systemClock, type Timer } from "../../../platform/clock.js";
import { loadPrivately, type Replacements } from "../../../platform/private-modules.js";
import { realNow } from "../../../platform/time-of-day.js";

/** A short script does not pay for loading the library. */
const FIRST_DELAY_MS = 200;
const RENEWAL_MS = 1000;

/**
 * Loaded in the usual way, proper-lockfile changes the application: signal-exit takes over its signals, and graceful-fs
 * patches `fs` and `process`. A lease needs neither, since it goes with its seat. Nor may a test's fake clock stop it.
 */
function replacements(): Replacements {
  const { stat, utimes, rmdir } = fs;
  const mkdir = (path: string, done: fs.NoParamCallback): void => fs.mkdir(path, 0o700, done);
  function RealDate(time = realNow()): Date {
    return new Date(time);
  }
  return {
    modules: { path: paths, "graceful-fs": { mkdir, stat, utimes, rmdir }, "signal-exit": () => {} },
    globals: {
      Date: Object.assign(RealDate, { now: realNow }),
      setTimeout: (callback: () => void, ms: number) => systemClock.after(ms, callback),
      clearTimeout: (timer: Timer) => timer.cancel(),
    },
  };
}

function loadLibrary(): typeof Lockfile | false {
  try {
    // From a bundle, the name may lead to the application's own copy.
    const { version } = loadPrivately("proper-lockfile/package.json", replacements()) as { version: string };
    return version.startsWith("4.") && (loadPrivately("proper-lockfile", replacements()) as typeof Lockfile);
  } catch {
    return false;
  }
}

let library: typeof Lockfile | false | undefined;

/** Holds a proper-lockfile lock, which renews its time each second. Losing it is harmless: it is taken again. */
export function lease(path: string): { release(): void } {
  let unlock: (() => Promise<void>) | undefined;
  let released = false;
  let timer = systemClock.after(FIRST_DELAY_MS, take);

  function take(): void {
    library ??= loadLibrary();
    if (!library) return renewUnaided();
    const options = { lockfilePath: path, realpath: false, stale: 2000, update: RENEWAL_MS, onCompromised: retry };
    library.lock(path, options).then((held) => {
      unlock = held;
      if (released) release();
    }, retry);
  }

  /** A bundle does not hold the library. Only the time of `path` matters to others. */
  function renewUnaided(): void {
    fs.writeFile(path, "", { mode: 0o600 }, () => {});
    timer = systemClock.after(RENEWAL_MS, renewUnaided);
  }

  function retry(): void {
    unlock = undefined;
    if (!released) timer = systemClock.after(RENEWAL_MS, take);
  }

  function release(): void {
    released = true;
    timer.cancel();
    unlock?.().catch(() => {});
  }

  return { release };
}
