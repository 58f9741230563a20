import { encodeValue } from "../data/encode.js";
import { expiriesIn, isLive } from "../data/node.js";
import { readCopy } from "../data/read.js";
import { Kind, operation } from "./operation.js";
import type { Outbox } from "./outbox.js";
import type { State } from "./state.js";

/**
 * Offers a lost history's entries to the one that took its place, as when the files were removed and a newcomer
 * started afresh before anyone could save again. What the new history has written wins.
 */
export function rescue(lost: State, outbox: Outbox, now: number): void {
  outbox.closeBatch();
  let fresh = true;
  for (const [key, root] of lost.entries.roots) {
    if (!isLive(root, now)) continue;
    if (fresh) outbox.add(operation(Kind.Adopt, [lost.origin]));
    const value = root.branch ? encodeValue(readCopy(root, [key], () => now)) : root.span;
    outbox.add(operation(Kind.Restore, [key], 0, value));
    for (const { path, deadline } of expiriesIn(root)) {
      outbox.add(operation(Kind.RestoreTtl, path, 0, undefined, { flags: 0, deadline }));
    }
    fresh = outbox.closeIfFull();
  }
  outbox.closeBatch();
  outbox.extendBarriers();
}
