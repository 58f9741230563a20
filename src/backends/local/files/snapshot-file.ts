// A snapshot file: the magic bytes, a frame with the format version and the label, then a frame for each chunk.

import { StorageError } from "../../../api/errors.js";
import { NO_BYTES, numberFromWire, textFromWire } from "../../../data/bytes.js";
import { decodeHead, type Capture } from "../../../replica/snapshot.js";
import type { Mark } from "../../../replica/state.js";
import { withFile, type Disk, type File } from "../host.js";
import { checkFormat, FORMAT_VERSION, parsing, unlessMissing, type Folder, type SegmentName } from "./folder.js";
import { encodeFrame, FileFrame, readFrame } from "./frame.js";
import { readHead } from "./segment.js";

const MAGIC = Buffer.from("\x89hivemap", "latin1");

/** What is known of a snapshot without loading it. */
export interface Label {
  readonly origin: string;
  readonly position: number;
  /** The serial number of the last change to its entries. */
  readonly version: number;
  /** Where the log goes on. Format 1 names no segment. */
  readonly segment: SegmentName | undefined;
  readonly path: string;
  readonly bytes: number;
}

export function segmentFields({ number, id, made }: SegmentName): unknown[] {
  return [number, id, made];
}

export function segmentFrom([number, id, made]: unknown[]): SegmentName {
  if (!/^[\w-]+$/.test(textFromWire(id))) throw new Error("a segment's name is malformed");
  return { number: numberFromWire(number), id: id as string, made: made === true };
}

/** Whether a file is a snapshot, however damaged: it starts as one, or all but one byte of it does, or it is blank. */
function looksOurs(file: File): boolean {
  const start = file.read(0, MAGIC.length);
  const wrongBytes = start.filter((byte, i) => byte !== MAGIC[i]).length;
  return wrongBytes <= (start.length === MAGIC.length ? 1 : 0) || start.every((byte) => byte === 0);
}

export function isForeign(disk: Disk, path: string): boolean {
  return unlessMissing(() => withFile(disk.open(path, "read"), looksOurs)) === false;
}

export function foreignFile(path: string, detail = ""): StorageError {
  return new StorageError(
    "ERR_INCOMPATIBLE",
    `${path} is not a hivemap or cluster-storage file${detail}, and is left untouched. ` +
      "Move it away, or give the store another name or path.",
  );
}

/** An open snapshot file. It stays the same file even if a manager replaces it meanwhile. */
export class SnapshotFile {
  readonly label: Label;
  /** Of format 1, whose log is found by terms and positions. */
  readonly mark: Mark | undefined;
  private offset = MAGIC.length;

  private constructor(
    private readonly folder: Folder,
    path: string,
    private readonly file: File,
  ) {
    const bytes = file.size();
    if (!file.read(0, MAGIC.length).equals(MAGIC)) {
      throw looksOurs(file) ? new Error(bytes ? "its start is wrong" : "it is empty") : foreignFile(path);
    }
    const frame = readFrame(file, this.offset, FileFrame.Format);
    const [, format, origin, position, version, ...segment] = frame.head;
    this.offset += frame.bytes;
    const old = checkFormat(path, format) === 1 ? readFrame(file, this.offset, FileFrame.Chunk) : undefined;
    const head = (this.mark = old && decodeHead(old.payload));
    this.label = {
      origin: head?.origin ?? textFromWire(origin),
      position: head?.position ?? numberFromWire(position),
      version: head?.version ?? numberFromWire(version),
      segment: head ? undefined : segmentFrom(segment),
      path,
      bytes,
    };
  }

  /** The store's snapshot, if it has one. The caller closes it. Throws if its start is damaged or not ours. */
  static open(disk: Disk, folder: Folder): SnapshotFile | undefined {
    const snapshot = SnapshotFile.at(disk, folder, folder.snapshot);
    // A frozen process may come to create the store long after it was created, and even destroyed.
    if (snapshot && !(snapshot.label.position === 0 && snapshot.label.segment?.made)) return snapshot;
    let chosen = snapshot;
    let base: SnapshotFile | undefined;
    try {
      base = SnapshotFile.at(disk, folder, folder.base);
      if (base && !base.hasEnded(disk)) chosen = base;
    } catch (error) {
      chosen = undefined;
      throw error;
    } finally {
      for (const each of [snapshot, base]) if (each !== chosen) each?.close();
    }
    // A manager writes the one before it removes the other.
    return chosen ?? SnapshotFile.at(disk, folder, folder.snapshot);
  }

  private static at(disk: Disk, folder: Folder, path: string): SnapshotFile | undefined {
    const file = disk.stat(path) && unlessMissing(() => disk.open(path, "read"));
    try {
      return file && parsing(folder, path, () => new SnapshotFile(folder, path, file));
    } catch (error) {
      file?.close();
      throw error;
    }
  }

  /** Passes on the next chunk, and returns its size: 0 for the last. */
  feed(take: (chunk: Buffer) => void): number {
    return parsing(this.folder, this.label.path, () => {
      const { payload, bytes } = readFrame(this.file, this.offset, FileFrame.Chunk);
      this.offset += bytes;
      if (payload.length === 0 && this.offset !== this.label.bytes) throw new Error("bytes follow its end");
      take(payload);
      return payload.length;
    });
  }

  /** Throws if it is cut short, without reading it all. */
  checkEnd(): void {
    const end = encodeFrame([FileFrame.Chunk], NO_BYTES);
    parsing(this.folder, this.label.path, () => {
      if (!this.file.read(this.label.bytes - end.length, end.length).equals(end)) throw new Error("its end is missing");
    });
  }

  close(): void {
    this.file.close();
  }

  private hasEnded(disk: Disk): boolean {
    const path = this.label.segment && this.folder.segment(this.label.segment);
    const file = path === undefined ? undefined : unlessMissing(() => disk.open(path, "read"));
    // An end is removed only after its base.
    if (!file) return !disk.exists(this.label.path);
    return withFile(file, () => parsing(this.folder, path!, () => readHead(file, path!).isEnd));
  }
}

export function readLabel(disk: Disk, folder: Folder): Label | undefined {
  const snapshot = SnapshotFile.open(disk, folder);
  snapshot?.close();
  return snapshot?.label;
}

/** Writes a capture, and yields the file's size after each chunk. Without a `segment` it writes format 1. */
export function* writeSnapshot(file: File, capture: Capture, segment: SegmentName | undefined): Generator<number> {
  try {
    const { origin, position, version } = capture;
    const label = segment ? [FORMAT_VERSION, origin, position, version, ...segmentFields(segment)] : [1];
    const start = Buffer.concat([MAGIC, encodeFrame([FileFrame.Format, ...label])]);
    file.write(start, 0);
    let offset = start.length;
    for (let chunk = capture.next(); chunk; chunk = capture.next()) {
      const frame = encodeFrame([FileFrame.Chunk], chunk);
      file.write(frame, offset);
      yield (offset += frame.length);
    }
  } finally {
    capture.release();
  }
}
