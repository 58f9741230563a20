// What a handle can learn from a store's files without being its manager.

import { nextTurn } from "../../platform/clock.js";
import { StorageError } from "../../api/errors.js";
import type { State } from "../../replica/state.js";
import type { Folder } from "./files/folder.js";
import type { Host } from "./host.js";
import { loadState } from "./recovery.js";
import { listSegments } from "./files/format-1.js";
import { SnapshotFile } from "./files/snapshot-file.js";

export interface Vacancy {
  /** The last close leaves only the snapshot, and terms go on from the one in it. */
  readonly savedTerm: number;
  /** The log seems to have been removed under members, who hold more than the snapshot does. */
  readonly orphaned: boolean;
}

const NOTHING: Vacancy = { savedTerm: 0, orphaned: false };

/** What a candidate needs to know of the snapshot. */
export function surveyVacancy(host: Host, folder: Folder): Vacancy {
  const snapshot = SnapshotFile.open(host.disk, folder);
  if (snapshot === undefined) return NOTHING;
  try {
    const { term } = snapshot.mark();
    if (listSegments(host.disk, folder).length > 0) return { savedTerm: term, orphaned: false };
    // A store's first snapshot is older than any member, and a close would have replaced it.
    const orphaned = term === 0 || snapshot.presences().some((presence) => host.probe(presence) === "alive");
    return { savedTerm: term, orphaned };
  } catch (error) {
    // Recovery will say what is wrong with it. A read that failed says nothing of the term.
    if (error instanceof StorageError) return NOTHING;
    throw error;
  } finally {
    snapshot.close();
  }
}

/** The state in the files, if there are any. */
export async function readState(host: Host, folder: Folder): Promise<State | undefined> {
  const snapshot = SnapshotFile.open(host.disk, folder);
  try {
    return snapshot && (await loadState(host.disk, folder, snapshot, () => nextTurn(host.clock)));
  } finally {
    snapshot?.close();
  }
}
