import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { codeOf, StorageError } from "../../../api/errors.js";
import { copyBytes, NO_BYTES } from "../../../data/bytes.js";
import { EXCLUSIVE, isWindows } from "../../../platform/file-names.js";
import type { Disk, File } from "../host.js";
import { GUARD } from "./folder.js";
import { forWindows } from "./windows-disk.js";

const fdatasync = promisify(fs.fdatasync);
const fsync = promisify(fs.fsync);

const { O_APPEND, O_CREAT, O_RDWR } = fs.constants;
const FLAGS = { read: "r", append: O_RDWR | O_APPEND, create: "w" };

/** Most reads are at the end of the log and find little or nothing, so they go through here. */
const SCRATCH_BYTES = 256 * 1024;
let scratch: Buffer | undefined;

/** NTFS numbers its files with more bits than a number holds, and rounding would give neighbours one identity. */
function identityOf({ ino }: fs.Stats, exactly: () => fs.BigIntStats | undefined): number {
  return Number.isSafeInteger(ino) ? ino : Number((exactly()?.ino ?? 0n) % BigInt(Number.MAX_SAFE_INTEGER));
}

class SystemFile implements File {
  private syncing = 0;
  private closed = false;

  /** `guard` is a file to hold open during each append, where appends could overwrite each other. */
  constructor(
    private readonly fd: number,
    private readonly guard?: string,
  ) {}

  size(): number {
    return fs.fstatSync(this.fd).size;
  }

  identity(): number {
    return identityOf(fs.fstatSync(this.fd), () => fs.fstatSync(this.fd, { bigint: true }));
  }

  read(offset: number, length: number): Buffer {
    if (length === SCRATCH_BYTES) {
      const got = fs.readSync(this.fd, (scratch ??= Buffer.allocUnsafeSlow(length)), 0, length, offset);
      if (got === 0) return NO_BYTES;
      const bytes = Buffer.allocUnsafe(got);
      copyBytes(scratch, 0, got, bytes, 0);
      return bytes;
    }
    const buffer = Buffer.allocUnsafe(length);
    let done = 0;
    for (let got = -1; done < length && got !== 0; done += got) {
      got = fs.readSync(this.fd, buffer, done, length - done, offset + done);
    }
    return done === length ? buffer : buffer.subarray(0, done);
  }

  write(bytes: Buffer, offset: number): void {
    for (let done = 0; done < bytes.length;) {
      done += fs.writeSync(this.fd, bytes, done, bytes.length - done, offset + done);
    }
  }

  append(bytes: Buffer): number {
    // The system lets go of it when its process ends, and nothing else takes it from its holder.
    const guard = this.guard === undefined ? undefined : fs.openSync(this.guard, O_RDWR | O_CREAT | EXCLUSIVE, 0o600);
    try {
      return fs.writeSync(this.fd, bytes);
    } finally {
      if (guard !== undefined) fs.closeSync(guard);
    }
  }

  syncNow(): void {
    fs.fdatasyncSync(this.fd);
  }

  async sync(): Promise<void> {
    this.syncing++;
    try {
      await fdatasync(this.fd);
    } finally {
      if (--this.syncing === 0 && this.closed) fs.closeSync(this.fd);
    }
  }

  /** The descriptor stays until a sync is through with it, or its number could by then be another file's. */
  close(): void {
    if (!this.closed && this.syncing === 0) fs.closeSync(this.fd);
    this.closed = true;
  }
}

/** What a platform or file system says when it does not sync folders. */
const CANNOT_SYNC_FOLDERS = new Set(["EINVAL", "ENOTSUP", "EISDIR", "EPERM", "EROFS"]);

async function syncFolder(path: string): Promise<void> {
  let fd: number | undefined;
  try {
    await fsync((fd = fs.openSync(path, "r")));
  } catch (error) {
    if (!CANNOT_SYNC_FOLDERS.has(codeOf(error) ?? "")) throw error;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function syncFolderNow(path: string): void {
  let fd: number | undefined;
  try {
    fs.fsyncSync((fd = fs.openSync(path, "r")));
  } catch (error) {
    if (!CANNOT_SYNC_FOLDERS.has(codeOf(error) ?? "")) throw error;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function open(path: string, mode: keyof typeof FLAGS): File {
  const isGuarded = mode === "append" && isWindows;
  return new SystemFile(fs.openSync(path, FLAGS[mode], 0o600), isGuarded ? join(dirname(path), GUARD) : undefined);
}

function watch(path: string, changed: () => void): () => void {
  try {
    const watcher = fs.watch(path, { persistent: false }, changed).on("error", () => watcher.close());
    return () => watcher.close();
  } catch {
    // The system has no watches left, or none for this disk. The manager's broadcast does the same, a little later.
    return () => {};
  }
}

/** What a volume without hard links says, such as FAT or some shared folders. */
const CANNOT_LINK = new Set(["ENOTSUP", "ENOSYS", ...(isWindows ? ["EISDIR", "EINVAL"] : ["EPERM"])]);

function link(from: string, to: string): void {
  try {
    fs.linkSync(from, to);
  } catch (cause) {
    if (!CANNOT_LINK.has(codeOf(cause) ?? "")) throw cause;
    const problem = `The volume of ${dirname(to)} makes no hard links (${codeOf(cause)}), and a store needs them.`;
    const advice =
      'Set the option "path", or with persist: false the temporary directory, to a folder on another volume.';
    throw new StorageError("ERR_IO", `${problem} ${advice}`, { cause });
  }
}

const plainDisk: Disk = {
  makeFolder: (path, parents) => void fs.mkdirSync(path, { recursive: parents, mode: 0o700 }),
  realPath: (path) => fs.realpathSync(path),
  list: (folder) => fs.readdirSync(folder),
  exists: (path) => fs.existsSync(path),
  stat(path) {
    const stats = fs.statSync(path, { throwIfNoEntry: false });
    const exactly = (): fs.BigIntStats | undefined => fs.statSync(path, { throwIfNoEntry: false, bigint: true });
    return stats && { size: stats.size, modifiedMs: stats.mtimeMs, identity: identityOf(stats, exactly) };
  },
  open,
  watch,
  link,
  rename: (from, to) => fs.promises.rename(from, to),
  renameNow: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.rmSync(path, { recursive: true, force: true }),
  discard: (path) =>
    fs.promises.unlink(path).catch((error: unknown) => {
      if (codeOf(error) !== "ENOENT") throw error;
    }),
  removeFolder: (path) => fs.rmdirSync(path),
  syncFolder,
  syncFolderNow,
};

export const systemDisk = isWindows ? forWindows(plainDisk) : plainDisk;
