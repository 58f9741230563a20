// For a test runner that replaced the timers before this package was loaded. It leaves no way to the real functions,
// but a socket's idle timeout still runs on them, and a message port can keep a process alive.

import { Socket } from "node:net";
import { scheduler } from "node:timers/promises";
import { MessageChannel, type MessagePort } from "node:worker_threads";
import type { Timer } from "./timer.js";

/** A wrapper that only traces is taken for a fake too, which does no harm. */
export function anyIsFake(functions: Record<string, { name: string }>): boolean {
  return Object.entries(functions).some(([name, each]) => each.name !== name || "clock" in each);
}

function start(ms: number, callback: () => void, repeats: boolean): Timer {
  const socket = new Socket();
  let anchor: MessagePort | undefined;
  const arm = (): void => void socket.setTimeout(Math.min(Math.max(1, ms), 2 ** 31 - 1));
  const cancel = (): void => {
    socket.removeAllListeners("timeout");
    anchor?.close();
  };
  socket.on("timeout", () => {
    if (repeats) arm();
    else cancel();
    callback();
  });
  arm();
  return {
    cancel,
    keepAlive(on) {
      if (!on) anchor?.unref();
      else if (socket.listenerCount("timeout") > 0)
        (anchor ??= new MessageChannel().port1.on("message", () => {})).ref();
    },
  };
}

export const unfakedTimers = {
  after: (ms: number, callback: () => void) => start(ms, callback, false),
  every: (ms: number, callback: () => void) => start(ms, callback, true),
  soon: (callback: () => void) => void scheduler.yield().then(callback),
};
