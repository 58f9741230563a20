// The records that are whole in a log of format 1. Each has its position, so the gaps can be counted exactly.

import type { Folder } from "../../backends/local/files/folder.js";
import { decodeRecord, listSegments } from "../../backends/local/files/format-1.js";
import { FileFrame } from "../../backends/local/files/frame.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { hasFrames, scanFrames } from "./frames.js";
import type { Replay } from "./replay.js";

/** `isOurs` tells the segments of the snapshot's history. */
export function replayFormat1(folder: Folder, isOurs: (path: string) => boolean, replay: Replay): void {
  const { state } = replay;
  let startKnown = state.origin !== "";
  let damagedEnd = false;
  const skipTo = (position: number): void => {
    if (startKnown && position > state.position) replay.gap(position - state.position);
    startKnown = true;
    state.position = Math.max(state.position, position);
  };
  for (const { path, term, start, end } of listSegments(disk, folder)) {
    if (!isOurs(path) || end <= state.position || end < start) continue;
    if (!hasFrames(path)) replay.unreadable.push(path);
    skipTo(start - 1);
    let isFirst = true;
    for (const piece of scanFrames(path)) {
      // What comes first is the segment's own head, and no record.
      damagedEnd = "torn" in piece && !piece.torn && !isFirst;
      isFirst = false;
      if ("torn" in piece || piece.head[0] !== FileFrame.Record) continue;
      const record = decodeRecord(piece);
      if (record.term !== term || record.position <= state.position || record.position > end) continue;
      skipTo(record.position - 1);
      replay.apply(record);
    }
  }
  if (damagedEnd) skipTo(state.position + 1);
}
