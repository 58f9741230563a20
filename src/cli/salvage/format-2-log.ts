// Follows a log of format 2 from seal to seal, and by the segments' numbers where a seal or a segment is lost.

import { listItems, type Folder, type SegmentName } from "../../backends/local/files/folder.js";
import { Pieces } from "../../backends/local/files/pieces.js";
import { RecordKind } from "../../backends/local/files/record.js";
import { HEAD_BYTES } from "../../backends/local/files/segment.js";
import { segmentFrom } from "../../backends/local/files/snapshot-file.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { arrayFromWire, unpack } from "../../data/bytes.js";
import { headOf } from "./frames.js";
import { scanRecords } from "./records.js";
import type { Replay } from "./replay.js";

/** Replays a segment up to its first seal, and returns the successor as far as it is known. */
function replaySegment(path: string, replay: Replay): SegmentName | "sealed" | "open" {
  let pieces = new Pieces();
  /** How many records came before this one, at least. */
  let count = 0;
  let endsInHole = false;
  const lose = (records: number): void => {
    count += records;
    pieces = new Pieces();
    replay.gap(records);
  };
  for (const record of scanRecords(path)) {
    if ("lostKind" in record) {
      if (record.lostKind === RecordKind.Seal) return "sealed";
      endsInHole = record.lostKind !== RecordKind.Synced && record.lostKind !== RecordKind.Hint;
      if (endsInHole) lose(1);
      else count++;
      continue;
    }
    endsInHole = false;
    if (record.count > count) lose(record.count - count);
    count++;
    const { kind, time, member, counter } = record;
    if (kind === RecordKind.Seal) return segmentFrom(arrayFromWire(unpack(record.payload, 0, record.payload.length)));
    const isPiece = kind === RecordKind.FirstPiece || kind === RecordKind.NextPiece;
    const payload = kind === RecordKind.Batch ? record.payload : isPiece ? pieces.add(record) : undefined;
    if (payload) replay.apply({ position: replay.state.position + 1, term: 0, time, member, counter, payload });
  }
  if (count === 0 && !headOf(path)) replay.unreadable.push(path);
  // A seal in that hole has been counted with it.
  return endsInHole ? "sealed" : "open";
}

/** For a snapshot that no longer names its segment: whether this one was only kept for members that lagged. */
function isCovered(path: string, replay: Replay): boolean {
  for (const record of scanRecords(path)) {
    if ("lostKind" in record) continue;
    if (record.kind === RecordKind.Seal) return true;
    if (record.kind !== RecordKind.Hint && replay.isNew(record)) return false;
  }
  return false;
}

/** `isOurs` tells the segments of the snapshot's history, and `first` is the one that the snapshot names. */
export function replayFormat2(
  folder: Folder,
  isOurs: (path: string) => boolean,
  replay: Replay,
  first: SegmentName | undefined,
): void {
  const isThere = (path: string): boolean => disk.exists(path) && isOurs(path);
  // A successor that no seal came to name holds its head alone.
  const used = listItems(disk, folder)
    .filter(({ kind, name }) => kind === "log" && isOurs(folder.file(name)))
    .map(({ number, id }) => ({ number, id, made: true }))
    .filter((name) => disk.stat(folder.segment(name))?.size !== HEAD_BYTES);
  let name = first ?? used.find((each) => !isCovered(folder.segment(each), replay));
  while (name) {
    const { number, made } = name;
    const path = folder.segment(name);
    const later = used.find((each) => each.number > number);
    const end = isThere(path) ? replaySegment(path, replay) : "missing";
    if (end === "missing" && (later || (made && name !== first))) replay.unreadable.push(path);
    if (later && (end === "missing" || end === "open")) replay.gap(replay.unreadable.includes(path) ? 0 : 1);
    name = typeof end === "object" ? end : later;
  }
}
