// A snapshot file: the magic bytes, a frame with the format version, then a frame for each chunk.

import { NO_BYTES } from "../../../data/bytes.js";
import { codeOf, StorageError } from "../../../api/errors.js";
import { markOf, membersOf, SnapshotLoader, type Capture } from "../../../replica/snapshot.js";
import type { Mark, State } from "../../../replica/state.js";
import type { Seat } from "../election/seat.js";
import { checkFormat, damaged, type Folder } from "./folder.js";
import { decodeFrame, encodeFrame, frameBytes, HEADER_BYTES, type Frame } from "./frame.js";
import { withFile, withFileAsync, type Disk, type File } from "../host.js";
import { FORMAT_VERSION, Type } from "../ipc/protocol.js";

const MAGIC = Buffer.from("\x89hivemap", "latin1");

/** Lets the event loop turn between slices of long work. It throws if the work is no longer wanted. */
export type Pause = () => Promise<void>;

/** Whether a file is a snapshot, however damaged: it starts as one, or all but one byte of it does, or it is blank. */
function looksOurs(file: File): boolean {
  const start = file.read(0, MAGIC.length);
  const wrongBytes = start.filter((byte, i) => byte !== MAGIC[i]).length;
  return wrongBytes <= (start.length === MAGIC.length ? 1 : 0) || start.every((byte) => byte === 0);
}

export function isForeign(disk: Disk, path: string): boolean {
  return disk.exists(path) && !withFile(disk.open(path, "read"), looksOurs);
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
  readonly bytes: number;
  private offset = MAGIC.length;
  private head: Buffer | undefined;

  private constructor(
    private readonly folder: Folder,
    readonly path: string,
    private readonly file: File,
  ) {
    this.bytes = file.size();
  }

  /** The store's snapshot, if it has one. The caller closes it. */
  static open(disk: Disk, folder: Folder): SnapshotFile | undefined {
    for (const path of [folder.snapshot, folder.base]) {
      try {
        return new SnapshotFile(folder, path, disk.open(path, "read"));
      } catch (error) {
        if (codeOf(error) !== "ENOENT") throw error;
      }
    }
    return undefined;
  }

  get isForeign(): boolean {
    return !looksOurs(this.file);
  }

  /** Where it stands, read from its head alone. */
  mark(): Mark {
    return this.parsing(() => markOf(this.readHead()));
  }

  /** The presences of the members that it lists. */
  presences(): string[] {
    return this.parsing(() => membersOf(this.readHead()).map((member) => member.profile.presence));
  }

  /** Throws if it is cut short, without reading it all. */
  checkEnd(): void {
    const end = encodeFrame([Type.Chunk], NO_BYTES);
    this.parsing(() => {
      this.readHead();
      if (!this.file.read(this.bytes - end.length, end.length).equals(end)) throw new Error("its end is missing");
    });
  }

  async load(pause: Pause): Promise<State> {
    const loader = new SnapshotLoader();
    let state = this.parsing(() => loader.add(this.readHead()));
    while (state === undefined) {
      await pause();
      state = this.parsing(() => loader.add(this.next(Type.Chunk).payload));
    }
    if (this.offset !== this.bytes) throw damaged(this.folder, this.path, "bytes follow its end");
    return state;
  }

  close(): void {
    this.file.close();
  }

  private readHead(): Buffer {
    if (this.head) return this.head;
    if (this.isForeign) throw foreignFile(this.path);
    if (!this.file.read(0, MAGIC.length).equals(MAGIC))
      throw new Error(this.bytes ? "its start is wrong" : "it is empty");
    checkFormat(this.path, this.next(Type.Format).head[1]);
    return (this.head = this.next(Type.Chunk).payload);
  }

  private next(type: number): Frame {
    const header = this.file.read(this.offset, HEADER_BYTES);
    const size = header.length < HEADER_BYTES ? Infinity : frameBytes(header, 0);
    if (this.offset + size > this.bytes) throw new Error("it is cut short");
    const frame = decodeFrame(this.file.read(this.offset, size), 0, size);
    if (frame.head[0] !== type) throw new Error("a frame is out of place");
    this.offset += size;
    return frame;
  }

  private parsing<T>(parse: () => T): T {
    try {
      return parse();
    } catch (error) {
      const verdict = codeOf(error) === "ERR_INCOMPATIBLE" || (error as { syscall?: string }).syscall !== undefined;
      throw verdict ? error : damaged(this.folder, this.path, error);
    }
  }
}

/** Writes a capture to a new file, durably, and returns its size. */
export async function writeSnapshot(disk: Disk, path: string, capture: Capture, pause: Pause): Promise<number> {
  try {
    return await withFileAsync(disk.open(path, "create"), async (file) => {
      const start = Buffer.concat([MAGIC, encodeFrame([Type.Format, FORMAT_VERSION])]);
      file.write(start, 0);
      let offset = start.length;
      for (let chunk = capture.next(); chunk; chunk = capture.next()) {
        const frame = encodeFrame([Type.Chunk], chunk);
        file.write(frame, offset);
        offset += frame.length;
        await pause();
      }
      await file.sync();
      return offset;
    });
  } finally {
    capture.release();
  }
}

/** Makes a capture the store's snapshot. Until the last rename the old one stands. */
export async function publishSnapshot(
  disk: Disk,
  seat: Seat,
  capture: Capture,
  pause: Pause,
  mayReplace = isOurs,
): Promise<number> {
  const { folder } = seat;
  const draft = seat.file("snapshot");
  try {
    const bytes = await writeSnapshot(disk, draft, capture, pause);
    mayReplace(disk, folder.snapshot);
    await disk.rename(draft, folder.snapshot);
    await disk.syncFolder(folder.parent);
    if (disk.exists(folder.base)) await seat.remove(folder.base);
    return bytes;
  } catch (error) {
    await disk.discard(draft).catch(() => {});
    throw error;
  }
}

function isOurs(disk: Disk, path: string): void {
  if (isForeign(disk, path)) throw foreignFile(path);
}
