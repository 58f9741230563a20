import { Kind } from "../replica/operation.js";
import type { LockContext } from "../api/types.js";
import type { Claimant } from "./claimant.js";

export async function withLock<T>(
  claimant: Claimant,
  name: string,
  work: (context: LockContext) => T,
  timeoutMs: number | undefined,
  report: (error: Error) => void,
): Promise<Awaited<T>> {
  const ticket = await claimant.acquire(Kind.Lock, [name], timeoutMs ?? "while-moving");
  const { signal } = ticket.controller;
  ticket.onLost = (error) => {
    // Nothing else would tell of work that ignores its signal.
    report(error);
    ticket.controller.abort(error);
  };
  // A holder that wakes from a freeze may look at its signal before any timer of ours has run.
  const isAborted = (): boolean => {
    claimant.verify(ticket);
    return Reflect.get(AbortSignal.prototype, "aborted", signal);
  };
  const throwIfAborted = (): void => {
    if (isAborted()) throw signal.reason;
  };
  Object.defineProperties(signal, { aborted: { get: isAborted }, throwIfAborted: { value: throwIfAborted } });
  try {
    return await work({ signal, token: ticket.token });
  } finally {
    claimant.verify(ticket);
    claimant.release(ticket);
  }
}
