// Makes the log durable, off the event loop. Any member may do so, for all that it has read.
//
// After a failed sync the kernel may drop the pages, and a later sync, in any process, then succeeds without them. So
// a failure leaves a note, and nothing in that segment is vouched for until a snapshot is past it. The note itself
// need not be durable: after a power loss, what is read is what is stored.

import { dirname } from "node:path";
import { codeOf, messageOf } from "../../../api/errors.js";
import { quietly, readFile, withFile, withFileAsync, type Disk, type File } from "../host.js";
import { unlessMissing, type SegmentName } from "./folder.js";
import type { LogReader } from "./log-reader.js";
import type { Segment } from "./segment.js";

/** Any of the folders that lead to a new store may be new too. One that cannot be read was not made here. */
export async function syncAncestors(disk: Disk, path: string): Promise<void> {
  const ancestors: string[] = [];
  while (dirname(path) !== path) ancestors.push((path = dirname(path)));
  const excuse = (error: unknown): void => {
    if (codeOf(error) !== "EACCES" && codeOf(error) !== "EROFS") throw error;
  };
  await Promise.all(ancestors.map((ancestor) => disk.syncFolder(ancestor).catch(excuse)));
}

export class LogSync {
  /** The segments whose names are known to be durable, with how much of each is. */
  private synced = new Map<string, number>();
  private running: Promise<unknown> = Promise.resolve();
  private next: Promise<void> | undefined;

  constructor(
    private readonly disk: Disk,
    private readonly log: LogReader,
  ) {}

  get isDirty(): boolean {
    const { segment } = this.log;
    return segment !== undefined && this.synced.get(segment.path) !== segment.offset;
  }

  /** Resolves when all that had been read at the call is durable. Callers that wait together share one sync. */
  sync(): Promise<void> {
    if (this.next) return this.next;
    const next = (this.next = this.running.then(() => {
      this.next = undefined;
      return this.syncNow();
    }));
    this.running = next.catch(() => {});
    return next;
  }

  /** The log has been loaded anew, perhaps from files that another has only just made. */
  forget(): void {
    this.synced = new Map();
  }

  private async syncNow(): Promise<void> {
    const { disk, log, synced } = this;
    const { folder, segment } = log;
    const parts = [...log.passed, ...(segment ? [{ name: segment.name, bytes: segment.offset }] : [])];
    const pathOf = ({ name }: { name: SegmentName }): string => folder.segment(name);
    const dirty = parts.filter((part) => synced.get(pathOf(part)) !== part.bytes);
    const isNew = log.isLoading || synced.size === 0 || parts.some((part) => !synced.has(pathOf(part)));
    const [trusted] = await Promise.all([
      Promise.all(dirty.map(({ name }) => this.syncSegment(name, name === segment?.name ? segment : undefined))),
      isNew && disk.exists(folder.path) && disk.syncFolder(folder.path),
      isNew && disk.syncFolder(folder.parent),
      synced.size === 0 && syncAncestors(disk, folder.parent),
    ]);
    const doubtful = dirty.findLast((_, index) => !trusted[index]);
    if (doubtful) {
      const label = log.lookAtSnapshot();
      if ((label?.segment?.number ?? 0) <= doubtful.name.number) throw this.doubt(doubtful.name);
      await disk.syncFolder(dirname(label!.path));
    }
    synced.clear();
    for (const part of parts) synced.set(pathOf(part), part.bytes);
  }

  private doubt({ number }: SegmentName): Error {
    let cause = "";
    quietly(() => (cause = readFile(this.disk, this.log.folder.unsynced(number)).toString()));
    return new Error(`the log has to be saved afresh${cause && ` after ${cause}`}`);
  }

  /** Returns whether the segment is now on the disk. */
  private async syncSegment(name: SegmentName, open: Segment | undefined): Promise<boolean> {
    const { disk } = this;
    const { folder } = this.log;
    const [path, note] = [folder.segment(name), folder.unsynced(name.number)];
    const sync = (file: File): Promise<void> =>
      file.sync().catch((error: unknown) => {
        quietly(() => withFile(disk.open(note, "create"), (it) => it.write(Buffer.from(messageOf(error)), 0)));
        throw error;
      });
    if (disk.exists(note)) return false;
    // The kernel tells of a failure only those who had the file open at the time.
    const file = open?.file ?? unlessMissing(() => disk.open(path, "append"));
    if (file === undefined) return false;
    await (open ? sync(file) : withFileAsync(file, sync));
    return !disk.exists(note) && (open ? open.inspect() === "sound" : disk.exists(path));
  }
}
