import type { EventEmitter } from "node:events";

/** For a fault that no caller waits for: an `error` event, or a warning where nobody listens. */
export function report(emitter: Pick<EventEmitter, "listenerCount" | "emit">, error: Error): void {
  if (emitter.listenerCount("error") > 0) emitter.emit("error", error);
  else process.emitWarning(error);
}
