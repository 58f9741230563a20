// Follows a store through its log files. That takes no member and no manager, so it goes on while the application
// stops and starts, whatever its transport, and a slow reader holds nobody up.

import * as fs from "node:fs";
import type { Folder } from "../../backends/local/files/folder.js";
import { decodeFrame, frameBytes, HEADER_BYTES, type Frame } from "../../backends/local/files/frame.js";
import { decodeRecord, FORMAT_VERSION, Type } from "../../backends/local/ipc/protocol.js";
import { listSegments, type Segment } from "../../backends/local/files/format-1.js";
import { SnapshotFile } from "../../backends/local/files/snapshot-file.js";
import { systemDisk } from "../../backends/local/files/system-disk.js";
import { Machine, NOBODY, type Observer } from "../../replica/machine.js";
import { State } from "../../replica/state.js";
import { readFiles, snapshotStamp } from "./files.js";
import { unlessMissing } from "./locate.js";

const STEP_BYTES = 1024 * 1024;

/** A segment, open so that it can be read to its end even after the manager has removed it. */
class OpenSegment {
  offset = 0;
  private readonly fd: number;

  constructor(readonly segment: Segment) {
    this.fd = fs.openSync(segment.path, "r");
  }

  is({ path }: Segment): boolean {
    return path === this.segment.path && unlessMissing(() => fs.statSync(path).ino) === fs.fstatSync(this.fd).ino;
  }

  /** The next frame, if all of it has been written. */
  next(): Frame | undefined {
    try {
      const size = frameBytes(this.read(HEADER_BYTES), 0);
      const bytes = this.read(size);
      const frame = bytes.length === size ? decodeFrame(bytes, 0, size) : undefined;
      if (frame) this.offset += size;
      return frame;
    } catch {
      // A torn end. If it is damage instead, the next segment or snapshot shows that records were missed.
      return undefined;
    }
  }

  close(): void {
    fs.closeSync(this.fd);
  }

  private read(length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, fs.readSync(this.fd, bytes, 0, length, this.offset));
  }
}

export class Tail {
  private machine = new Machine(new State());
  private open: OpenSegment | undefined;
  private stamp = "";

  private constructor(
    private readonly folder: Folder,
    private readonly observer: Observer,
  ) {}

  static async start(folder: Folder, observer = NOBODY): Promise<Tail> {
    const tail = new Tail(folder, observer);
    await tail.reload();
    return tail;
  }

  get state(): State {
    return this.machine.state;
  }

  /** Applies some of what is new. Where the log does not lead on from the state, it replaces the state. */
  async step(): Promise<"idle" | "more"> {
    const stamp = snapshotStamp(this.folder);
    const snapshotIsAhead = stamp === this.stamp ? undefined : this.compareSnapshot();
    const outcome = unlessMissing(() => this.advance()) ?? "more";
    if (outcome === "more") return outcome;
    if (outcome === "lost" || snapshotIsAhead?.()) await this.reload();
    else this.stamp = stamp;
    return "idle";
  }

  close(): void {
    this.open?.close();
    this.open = undefined;
  }

  private async reload(): Promise<void> {
    this.close();
    this.stamp = snapshotStamp(this.folder);
    this.machine = new Machine(await readFiles(this.folder), this.observer);
  }

  /** Looks at the snapshot now. The result tells, once the log is read, whether it holds what the state does not. */
  private compareSnapshot(): () => boolean {
    const snapshot = SnapshotFile.open(systemDisk, this.folder);
    try {
      const mark = snapshot?.isForeign ? undefined : snapshot?.mark();
      const rolledBack = (): boolean => mark!.position < this.state.position && !systemDisk.exists(this.folder.path);
      return () => mark?.origin !== this.state.origin || mark.position > this.state.position || rolledBack();
    } finally {
      snapshot?.close();
    }
  }

  private advance(): "idle" | "more" | "lost" {
    const { open, state } = this;
    const segments = listSegments(systemDisk, this.folder);
    if (open) {
      const { term, start } = open.segment;
      const later = segments.filter((each) => each.term > term || (each.term === term && each.start > start));
      const end = Math.min(...later.map((each) => each.start - 1));
      // A successor has not counted all that a deposed manager wrote.
      if (state.position > end) return "lost";
      const outcome = this.read(open, end);
      if (outcome !== "idle") return outcome;
    }
    const wanted = state.position + 1;
    const next = segments.findLast(({ start, end }) => start <= wanted && wanted <= end);
    if (next === undefined) return segments.length > 0 ? "lost" : "idle";
    if (open?.is(next)) return next.end === Infinity ? "idle" : "lost";
    this.close();
    this.open = new OpenSegment(next);
    return "more";
  }

  private read(open: OpenSegment, end: number): "idle" | "more" | "lost" {
    const { state } = this;
    for (const until = open.offset + STEP_BYTES; open.offset < until;) {
      const frame = state.position < end ? open.next() : undefined;
      if (frame === undefined) return "idle";
      const [type, version, origin] = frame.head;
      if (type === Type.Format && (version !== FORMAT_VERSION || origin !== state.origin)) return "lost";
      const record = type === Type.Format ? undefined : decodeRecord(frame);
      if (record && record.position > state.position + 1) return "lost";
      if (record?.position === state.position + 1) this.machine.apply(record);
    }
    return "more";
  }
}
