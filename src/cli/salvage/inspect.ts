import { codeOf, messageOf } from "../../api/errors.js";
import { isDamage, listItems, parsing, unlessMissing, type Folder } from "../../backends/local/files/folder.js";
import { listSegments, recordsOf } from "../../backends/local/files/format-1.js";
import { HEAD_BYTES, Segment } from "../../backends/local/files/segment.js";
import { isForeign, readLabel } from "../../backends/local/files/snapshot-file.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import type { State } from "../../replica/state.js";
import { pathText } from "../../transfer/path-text.js";
import { FileReplica } from "../store/file-replica.js";
import { attempt, hasFrames } from "./frames.js";
import { undecodableKeys } from "./salvage.js";

export interface Problem {
  readonly file: string;
  readonly problem: string;
}

export interface Inspection {
  readonly problems: Problem[];
  /** What the files hold, if they load. */
  readonly state?: State;
  /** How many batches the log holds after the snapshot. */
  readonly batches: number;
  readonly format: "hivemap" | "cluster-storage";
}

function problemOf(error: unknown): Problem {
  if (!isDamage(error)) throw error;
  return { file: error.file, problem: messageOf(error.cause) };
}

/** Reads each segment that the snapshot does not cover on its own, since loading stops at the first damage. */
function segmentProblems(folder: Folder): Problem[] {
  const label = attempt(() => readLabel(disk, folder));
  const problems: Problem[] = [];
  const check = (read: () => unknown): void => {
    try {
      unlessMissing(read);
    } catch (error) {
      problems.push(problemOf(error));
    }
  };
  for (const old of label?.segment ? [] : listSegments(disk, folder)) {
    if (old.end > (label?.position ?? 0) && old.end >= old.start) check(() => [...recordsOf(disk, folder, old)]);
  }
  for (const { kind, number, id, name } of listItems(disk, folder)) {
    const isUsed = kind === "log" && (disk.stat(folder.file(name))?.size ?? 0) > HEAD_BYTES;
    if (!isUsed || number < (label?.segment?.number ?? 0)) continue;
    check(() => {
      const segment = Segment.open(disk, folder, { number, id, made: true }, false);
      try {
        while (parsing(folder, folder.file(name), () => segment?.next()));
      } finally {
        segment?.close();
      }
    });
  }
  return problems;
}

/** A snapshot whose start was overwritten looks like another program's file. */
function isOverwritten(folder: Folder): boolean {
  const hasLog = listItems(disk, folder).some(({ kind }) => kind === "log" || kind === "old-log");
  return isForeign(disk, folder.snapshot) && (hasLog || hasFrames(folder.snapshot));
}

/** Reads the files as a member would, but goes on after damage. Throws on a file that is not this version's. */
export async function inspect(folder: Folder): Promise<Inspection> {
  try {
    const { state, log } = await FileReplica.read(folder);
    const problems = undecodableKeys(state).map((key) => ({
      file: folder.snapshot,
      problem: `the value of ${pathText([key])} cannot be decoded`,
    }));
    const format = isForeign(disk, folder.snapshot) ? "cluster-storage" : "hivemap";
    return { problems, state, batches: Math.max(0, state.position - (log.label?.position ?? 0)), format };
  } catch (error) {
    const first =
      codeOf(error) === "ERR_INCOMPATIBLE" && isOverwritten(folder)
        ? { file: folder.snapshot, problem: "its start is wrong" }
        : problemOf(error);
    const others = segmentProblems(folder).filter(({ file }) => file !== first.file);
    return { problems: [first, ...others], batches: 0, format: "hivemap" };
  }
}
