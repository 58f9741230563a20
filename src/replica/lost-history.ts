import { encodeValue } from "../data/encode.js";
import { expiriesIn, isLive } from "../data/node.js";
import { readCopy } from "../data/read.js";
import { StorageError } from "../api/errors.js";
import { FOREVER, Kind, operation } from "./operation.js";
import type { Outbox } from "./outbox.js";
import type { State } from "./state.js";

interface Restored {
  readonly id: string;
  readonly state: State;
  readonly outbox: Outbox;
  readonly settings: { readonly name: string };
  readonly now: () => number;
}

/** Deals with a replica's new state where it does not continue the old one. Returns the loss to report, if any. */
export function mend(
  old: State,
  { id, state, outbox, settings, now }: Restored,
  lost: boolean,
): StorageError | undefined {
  const me = state.roster.members.get(id);
  const replaced = state.origin !== old.origin;
  if (me === undefined) {
    const message = "The store no longer knows this handle, so the call may or may not have been committed.";
    outbox.withdrawCalls(true, new StorageError("ERR_TIMEOUT", `${message} Read its path to find out.`));
  }
  if (replaced) rescue(old, outbox, now());
  else if (!lost && state.position >= old.position && !(me && me.counter < outbox.acknowledged)) return undefined;

  const remedy = replaced ? "The members put back the entries they hold." : "The latest writes are undone.";
  const message = `The store "${settings.name}" has lost data that was already committed. ${remedy}`;
  return new StorageError("ERR_CORRUPT", `${message} Look for what removed or rolled back its storage.`);
}

/**
 * Offers a lost history's entries to the one that took its place, as when the files were removed and a newcomer
 * started afresh before anyone could save again. What the new history has written wins.
 */
function rescue(lost: State, outbox: Outbox, now: number): void {
  outbox.closeBatch();
  let fresh = true;
  for (const [key, root] of lost.entries.roots) {
    if (!isLive(root, now)) continue;
    if (fresh) outbox.add(operation(Kind.Adopt, [lost.origin]));
    const value = root.branch ? encodeValue(readCopy(root, [key], () => now)) : root.span;
    outbox.add(operation(Kind.Restore, [key], 0, value, { ...FOREVER, tags: root.tags?.added }));
    for (const { path, deadline } of expiriesIn(root)) {
      outbox.add(operation(Kind.RestoreTtl, path, 0, undefined, { flags: 0, deadline }));
    }
    fresh = outbox.closeIfFull();
  }
  outbox.closeBatch();
  outbox.extendBarriers();
}
