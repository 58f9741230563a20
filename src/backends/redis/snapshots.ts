// Moves a state to Redis and back, a slice at a time.

import { messageOf } from "../../api/errors.js";
import { Capture, SnapshotLoader } from "../../replica/snapshot.js";
import type { State } from "../../replica/state.js";
import { seal, unseal, type Cursor, type Label } from "./format.js";
import type { Remote } from "./remote.js";

const WRITE = { bytes: 512 * 1024, chunks: 64 };

/** The snapshot is there, but cannot be read. */
export class Unreadable extends Error {}

/** Fills the draft `id` with `state`, which stands at `cursor` now and may move on meanwhile. */
export async function writeDraft(
  remote: Remote,
  id: string,
  { state, cursor }: { state: State; cursor: Cursor },
  progressed: () => void,
): Promise<Label> {
  const capture = new Capture(state);
  const label = { id, chunks: 0, bytes: 0, version: capture.version, cursor };
  try {
    for (;;) {
      const slice: Buffer[] = [];
      const limit = label.bytes + WRITE.bytes;
      for (let chunk; label.bytes < limit && slice.length < WRITE.chunks && (chunk = capture.next());) {
        slice.push(seal(chunk));
        label.bytes += chunk.length;
      }
      if (slice.length === 0) return label;
      label.chunks += slice.length;
      await remote.write(id, slice);
      progressed();
    }
  } finally {
    capture.release();
  }
}

export async function readSnapshot(remote: Remote, label: Label, progressed: () => void): Promise<State> {
  const loader = new SnapshotLoader();
  for (let read = 0; ;) {
    const slice = await remote.read(label, read);
    read += slice.length;
    try {
      if (slice.length === 0) throw new Error("it ends early");
      for (const sealed of slice) {
        const state = loader.add(unseal(sealed));
        if (state && state.position !== label.cursor.position) throw new Error("it does not match its label");
        if (state) return state;
      }
    } catch (cause) {
      throw new Unreadable(`its snapshot cannot be read (${messageOf(cause)})`, { cause });
    }
    progressed();
  }
}
