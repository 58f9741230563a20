import * as fs from "node:fs";
import { promisify } from "node:util";
import { codeOf } from "../../../api/errors.js";
import type { Disk, File } from "../host.js";

const fdatasync = promisify(fs.fdatasync);
const fsync = promisify(fs.fsync);

class SystemFile implements File {
  private syncing = 0;
  private closed = false;

  constructor(private readonly fd: number) {}

  size(): number {
    return fs.fstatSync(this.fd).size;
  }

  read(offset: number, length: number): Buffer {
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
const CANNOT_SYNC_FOLDERS = new Set(["EINVAL", "ENOTSUP", "EISDIR", "EPERM"]);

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

export const systemDisk: Disk = {
  makeFolder: (path, parents) => void fs.mkdirSync(path, { recursive: parents, mode: 0o700 }),
  realPath: (path) => fs.realpathSync(path),
  list: (folder) => fs.readdirSync(folder),
  exists: (path) => fs.existsSync(path),
  stat(path) {
    const stats = fs.statSync(path, { throwIfNoEntry: false });
    return stats && { size: stats.size, modifiedMs: stats.mtimeMs };
  },
  open: (path, mode) => new SystemFile(fs.openSync(path, mode === "read" ? "r" : "w", 0o600)),
  link: (from, to) => fs.linkSync(from, to),
  rename: (from, to) => fs.promises.rename(from, to),
  remove: (path) => fs.rmSync(path, { recursive: true, force: true }),
  discard: (path) =>
    fs.promises.unlink(path).catch((error: unknown) => {
      if (codeOf(error) !== "ENOENT") throw error;
    }),
  removeFolder: (path) => fs.rmdirSync(path),
  syncFolder,
};
