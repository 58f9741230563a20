import { Kind } from "../replica/operation.js";
import type { LockContext } from "../api/types.js";
import type { Claimant } from "./claimant.js";

export async function withLock<T>(
  claimant: Claimant,
  name: string,
  work: (context: LockContext) => T,
  timeoutMs: number | undefined,
): Promise<Awaited<T>> {
  const ticket = await claimant.acquire(Kind.Lock, [name], timeoutMs ?? "while-moving");
  const { signal } = ticket.controller;
  // A holder that wakes from a freeze may look at its signal before any timer of ours has run.
  let verifying = false;
  const isAborted = (): boolean => {
    if (!verifying) {
      verifying = true;
      claimant.verify(ticket);
      verifying = false;
    }
    return Reflect.get(AbortSignal.prototype, "aborted", signal);
  };
  const throwIfAborted = (): void => {
    if (isAborted()) throw signal.reason;
  };
  Object.defineProperties(signal, { aborted: { get: isAborted }, throwIfAborted: { value: throwIfAborted } });
  try {
    return await work({ signal, token: ticket.token });
  } finally {
    claimant.release(ticket);
  }
}
