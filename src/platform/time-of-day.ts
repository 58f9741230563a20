// TTLs follow `Date`, even when a test fakes it. The log's own clock never does, or the next process would inherit it.

import { runInNewContext } from "node:vm";

type Now = () => number;

function isNative(now: Now): boolean {
  return now.name === "now" && Function.prototype.toString.call(now).includes("[native code]");
}

/** A test may have faked it before this package was loaded. A new context has one of its own. */
let nativeNow = isNative(Date.now) ? Date.now : (runInNewContext("Date.now") as Now);
const firstNativeNow = nativeNow;
const startedAt = nativeNow() - 1000 * process.uptime();
const isInJest = process.env.JEST_WORKER_ID !== undefined;
let fake: Now | undefined;
let latestFaked = 0;
let liftMs = 0;

/** After a test file that faked `Date`, Jest takes it apart, and warns whoever still uses it, as an open store would. */
function currentNow(): Now {
  if (!isInJest) return Date.now;
  return Object.getOwnPropertyDescriptor(Date, "now")?.get ? nativeNow : (Date.now ?? nativeNow);
}

export function isFaked(): boolean {
  const current = currentNow();
  if (current !== nativeNow && current !== fake) {
    if (isNative(current)) nativeNow = current;
    else [fake, latestFaked, liftMs] = [current, current() < startedAt ? nativeNow() : 0, 0];
  }
  return current !== nativeNow;
}

/** Every read with a TTL comes here. A test against a constant is one that the compiler can leave out. */
export function now(): number {
  return !isInJest && Date.now === firstNativeNow ? Date.now() : replacedNow();
}

/** A faked clock starts no earlier than this process did and never goes back, so that TTLs keep their lengths. */
function replacedNow(): number {
  if (!isFaked()) return nativeNow();
  const faked = Date.now();
  liftMs = Math.max(liftMs, latestFaked - faked);
  return (latestFaked = faked + liftMs);
}

export function realNow(): number {
  return nativeNow();
}
