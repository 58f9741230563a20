import type { Folder } from "../../backends/local/files/folder.js";
import type { Disk } from "../../backends/local/host.js";
import { listSegments, recordsAfter, recordsOf } from "../../backends/local/files/format-1.js";
import { SnapshotFile } from "../../backends/local/files/snapshot-file.js";
import { decodeValue } from "../../data/decode.js";
import { walk } from "../../data/node.js";
import { codeOf, messageOf } from "../../api/errors.js";
import { pathText } from "../../transfer/path-text.js";
import { Machine } from "../../replica/machine.js";
import { State } from "../../replica/state.js";
import { loadClusterStorage, pause } from "../store/files.js";
import { hasFrames } from "./frames.js";

export interface Problem {
  readonly file: string;
  readonly problem: string;
}

export interface Inspection {
  readonly problems: Problem[];
  /** What the files hold, if there is no problem. */
  readonly state: State;
  /** How many batches the log holds after the snapshot. */
  readonly batches: number;
  readonly format: "hivemap" | "cluster-storage";
}

export function undecodableKeys({ entries }: State): string[] {
  const keys = [];
  for (const [key, root] of entries.roots) {
    try {
      walk(root, (node) => node.branch ?? decodeValue(node.span));
    } catch {
      keys.push(key);
    }
  }
  return keys;
}

/** Reads pinned files as a manager would, but goes on after damage. Throws on a file that is not this version's. */
export async function inspect(disk: Disk, folder: Folder): Promise<Inspection> {
  const snapshot = SnapshotFile.open(disk, folder);
  const segments = listSegments(disk, folder);
  const problems: Problem[] = [];
  const check = async <T>(file: string, read: () => T | Promise<T>): Promise<T | undefined> => {
    try {
      return await read();
    } catch (error) {
      if (codeOf(error) !== "ERR_CORRUPT") throw error;
      problems.push({ file, problem: messageOf((error as Error).cause) });
      return undefined;
    }
  };

  let loaded: State | undefined;
  if (snapshot?.isForeign) {
    try {
      return { problems, state: await loadClusterStorage(disk, snapshot.path), batches: 0, format: "cluster-storage" };
    } catch (error) {
      // A snapshot whose start was overwritten looks like another program's file.
      if (segments.length === 0 && !hasFrames(disk.open(snapshot.path, "read"))) throw error;
      problems.push({ file: snapshot.path, problem: "its start is wrong" });
    }
  } else if (snapshot) loaded = await check(snapshot.path, () => snapshot.load(pause));
  else if (segments.length > 0)
    problems.push({ file: folder.snapshot, problem: "it is missing, and the log needs it" });

  const state = loaded ?? new State();
  const machine = new Machine(state);
  const start = state.position;
  for (const segment of segments) {
    if (segment.end <= start || segment.end < segment.start) continue;
    const sound = loaded !== undefined && problems.length === 0;
    await check(segment.path, () => {
      const records = sound
        ? recordsAfter(disk, folder, [segment], state.origin, state.position)
        : recordsOf(disk, folder, segment);
      for (const record of records) if (sound) machine.apply(record);
    });
  }
  for (const key of undecodableKeys(state)) {
    problems.push({ file: folder.snapshot, problem: `the value of ${pathText([key])} cannot be decoded` });
  }
  return { problems, state, batches: state.position - start, format: "hivemap" };
}
