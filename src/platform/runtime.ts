import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { systemClock, type Clock } from "./clock.js";

/** The process that a handle runs in. */
export interface Runtime {
  readonly clock: Clock;
  readonly pid: number;
  readonly hostname: string;
  /** What lets another member tell whether this process, or thread, still runs. */
  readonly presence: string;
  /** Twelve characters that are safe in a file name. */
  readonly randomId: () => string;
  /** Calls `listener` as this thread exits. Returns a function that cancels that. */
  onExit(listener: () => void): () => void;
  /** Whether the exit has begun, so that no callback or microtask will run any more. */
  isExiting(): boolean;
}

const exitListeners = new Map<() => void, "first" | "last">();
let exiting = false;

function exit(): void {
  exiting = true;
  for (const turn of ["first", "last"]) for (const [listener, its] of [...exitListeners]) if (its === turn) listener();
}

/** One listener on the process serves any number of handles. */
export function onExit(listener: () => void, turn: "first" | "last" = "first"): () => void {
  if (exitListeners.size === 0) process.on("exit", exit);
  exitListeners.set(listener, turn);
  return () => {
    if (exitListeners.delete(listener) && exitListeners.size === 0) process.off("exit", exit);
  };
}

/** This process, as a handle sees it. */
export function systemRuntime(presence = ""): Runtime {
  return {
    clock: systemClock,
    pid: process.pid,
    hostname: hostname(),
    presence,
    randomId: () => randomBytes(9).toString("base64url"),
    onExit,
    // A handle that is opened inside an "exit" listener is too late to hear the event.
    isExiting: () => exiting || (process as { _exiting?: boolean })._exiting === true,
  };
}
