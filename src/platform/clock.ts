import { performance } from "node:perf_hooks";
import * as timers from "node:timers";
import { isFaked, now, realNow } from "./time-of-day.js";
import type { Timer } from "./timer.js";
import { anyIsFake, unfakedTimers } from "./unfaked-timers.js";

export type { Timer };

/** All that the store knows of time, so that a simulator can supply it. */
export interface Clock {
  /** The time of day in epoch milliseconds. It may jump, and a test may fake it. */
  now(): number;
  isFaked(): boolean;
  /** The time of day, whatever a test has done to `Date`. */
  realNow(): number;
  /** Milliseconds from some start. It never jumps. */
  monotonic(): number;
  after(ms: number, callback: () => void): Timer;
  every(ms: number, callback: () => void): Timer;
  /** Runs `callback` once this turn of the event loop has handled its I/O. */
  soon(callback: () => void): void;
}

// Taken at load: a test runner's fake timers are to move TTLs, not to stop replication.
const { setTimeout, setInterval, clearTimeout, setImmediate } = timers;
const monotonic = performance.now.bind(performance);

/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

function wrap(timeout: NodeJS.Timeout): Timer {
  timeout.unref();
  return {
    cancel: () => clearTimeout(timeout),
    keepAlive: (on) => void (on ? timeout.ref() : timeout.unref()),
  };
}

export const systemClock: Clock = {
  now,
  isFaked,
  realNow,
  monotonic,
  after: (ms, callback) => wrap(setTimeout(callback, Math.min(ms, LONGEST_TIMER_MS))),
  every: (ms, callback) => wrap(setInterval(callback, Math.min(ms, LONGEST_TIMER_MS))),
  soon: (callback) => void setImmediate(callback),
  ...(anyIsFake({ setTimeout, setInterval, setImmediate }) && unfakedTimers),
};

/**
 * Ticks every `ms` with the time this process has been running since the last tick. Time spent frozen is left out,
 * so a process that wakes blames nobody for a silence that was its own.
 */
export function ticker(clock: Clock, ms: number, tick: (ranMs: number) => void): Timer {
  let last = clock.monotonic();
  return clock.every(ms, () => {
    const now = clock.monotonic();
    const ranMs = Math.min(now - last, 2 * ms);
    last = now;
    tick(ranMs);
  });
}

export function sleep(clock: Clock, ms: number): Promise<void> {
  return new Promise((resolve) => clock.after(ms, resolve));
}

/** How long work in the background may hold up the event loop at a time. */
export const SLICE_MS = 4;

/** Does one slice of some long work, in `maxSteps` at most. A step returns whether the work is done, and so does this. */
export function workSlice(clock: Clock, maxSteps: number, step: () => boolean): boolean {
  const until = clock.monotonic() + SLICE_MS;
  for (let steps = 1; !step(); steps++) if (steps >= maxSteps || clock.monotonic() >= until) return false;
  return true;
}

/** Stops the whole thread. */
export function block(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** Lets the event loop turn. */
export function nextTurn(clock: Clock): Promise<void> {
  return new Promise((resolve) => clock.soon(resolve));
}
