// TTLs follow `Date`, even when a test fakes it. The log's own clock never does, or the next process would inherit it.

import { runInNewContext } from "node:vm";

type Now = () => number;

function isNative(now: Now): boolean {
  return now.name === "now" && Function.prototype.toString.call(now).includes("[native code]");
}

/* eslint-disable @typescript-eslint/unbound-method -- Date.now uses no `this`, and its identity is the point */

/** A test may have faked it before this package was loaded. A new context has one of its own. */
let nativeNow = isNative(Date.now) ? Date.now : (runInNewContext("Date.now") as Now);
const firstNativeNow = nativeNow;
const startedAt = nativeNow() - 1000 * process.uptime();
let fake: Now | undefined;
let latestFaked = 0;
let liftMs = 0;

export function isFaked(): boolean {
  if (Date.now !== nativeNow && Date.now !== fake) {
    if (isNative(Date.now)) nativeNow = Date.now;
    else [fake, latestFaked, liftMs] = [Date.now, Date.now() < startedAt ? nativeNow() : 0, 0];
  }
  return Date.now !== nativeNow;
}

/** Every read with a TTL comes here. A test against a constant is one that the compiler can leave out. */
export function now(): number {
  return Date.now === firstNativeNow ? Date.now() : replacedNow();
}

/** A faked clock starts no earlier than this process did and never goes back, so that TTLs keep their lengths. */
function replacedNow(): number {
  if (!isFaked()) return Date.now();
  const faked = Date.now();
  liftMs = Math.max(liftMs, latestFaked - faked);
  return (latestFaked = faked + liftMs);
}

export function realNow(): number {
  return nativeNow();
}
