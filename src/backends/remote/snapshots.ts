// Writes snapshots and trims the log behind them. Any member may, because the server takes only a snapshot that is
// newer than its own and lies on the log.

import { SILENCE_MS } from "../../replica/log-link.js";
import { Capture } from "../../replica/snapshot.js";
import type { State } from "../../replica/state.js";
import type { Context } from "./context.js";
import { FORMAT, seal, type Cursor, type Label } from "./format.js";
import type { Beat } from "./steps.js";

const WRITE = { bytes: 512 * 1024, chunks: 64 };
/** How long a purge lets the others read what it is about to remove. */
const PURGE_GRACE_MS = 1500;
const POLL_MS = 25;
const NO_RANK = -1;

/** Fills the draft `id` with `state`, which stands at `cursor` now and may move on meanwhile. */
export async function writeDraft(
  { steps, replica }: Context,
  id: string,
  state: State,
  cursor: Cursor,
): Promise<Label> {
  const capture = new Capture(state);
  const label = { format: FORMAT, id, chunks: 0, bytes: 0, version: capture.version, cursor };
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
      await steps.write(id, slice);
      replica.progressed();
    }
  } finally {
    capture.release();
  }
}

/** Resolves when the snapshot covers the replica's state as it is now, whoever wrote it. */
export async function save(context: Context): Promise<void> {
  const { steps, replica, feed, site, sleep } = context;
  const { position } = replica.state;
  const id = site.runtime.randomId();
  for (let seen; ; await sleep(POLL_MS), await steps.survey()) {
    if (steps.status.saved.cursor.position >= position) return;
    const other = await steps.begin(id, NO_RANK);
    if (other === undefined) break;
    if (other !== seen) replica.progressed();
    seen = other;
  }
  await steps.publish(await writeDraft(context, id, replica.state, feed.cursor!));
}

/** The others that need records from before the snapshot, and can still get them. */
function lagging({ steps, replica }: Context): [member: string, beat: Beat][] {
  const { base, saved } = steps.status;
  const lags = ({ position }: Beat): boolean => position >= base && position < saved.cursor.position;
  return [...steps.beats].filter(([id, beat]) => id !== replica.id && lags(beat));
}

/** Removes the records that the snapshot covers, except for those kept for members that lag. */
export async function trim(context: Context): Promise<void> {
  const { steps, site, replica } = context;
  const needless = (): number => {
    const { cursor, bytes } = steps.status.saved;
    // A joiner that lost the log after its snapshot would only start again.
    const isJoining = (id: string): boolean => !replica.state.roster.members.has(id);
    const limit = (id: string): number => Math.max(site.retainBytes, isJoining(id) ? bytes : 0);
    const kept = lagging(context).filter(([id, beat]) => cursor.bytes - beat.bytes <= limit(id));
    return Math.min(cursor.position, ...kept.map(([, beat]) => beat.position));
  };
  if (needless() <= steps.status.base) return;
  await steps.survey();
  if (needless() > steps.status.base) await steps.trim(needless(), false);
}

export async function purge(context: Context): Promise<void> {
  const { steps, replica, sleep } = context;
  const { position } = steps.status.saved.cursor;
  for (let ms = 0; ms < PURGE_GRACE_MS; ms += POLL_MS) {
    await steps.survey();
    if (!lagging(context).some(([, beat]) => beat.position < position && beat.silentMs < SILENCE_MS)) break;
    replica.progressed();
    await sleep(POLL_MS);
  }
  await steps.trim(position, true);
}
