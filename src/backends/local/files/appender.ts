// A member's appends, from being asked for until it has read them back. Only then is one known to count: it may have
// been torn, or have landed behind a seal.

import { codeOf } from "../../../api/errors.js";
import { isLarge, piecesOf } from "./pieces.js";
import { RecordKind } from "./record.js";
import type { Segment } from "./segment.js";

/** A batch that seals have cut off this often is written in one piece, which none can. */
const PIECEMEAL_ATTEMPTS = 3;

interface Append {
  readonly serial: number;
  readonly kind: RecordKind;
  readonly counter: number;
  readonly payload: Buffer;
  readonly urgent: boolean;
  attempts: number;
  /** How many of its pieces are in this segment. */
  pieces: number;
  /** Of its record, or of the last of its pieces. */
  check: number;
}

export class Appender {
  /** The number of the last append that was asked for. */
  serial = 0;
  /** The number of the last of the handle's own batches that was read back. */
  lastBatch = 0;
  private queue: Append[] = [];
  private written: Append[] = [];

  constructor(
    private readonly member: string,
    private readonly now: () => number,
  ) {}

  get hasQueued(): boolean {
    return this.queue.length > 0;
  }

  get hasWritten(): boolean {
    return this.written.length > 0;
  }

  add(kind: RecordKind, counter: number, payload: Buffer, urgent: boolean): void {
    this.queue.push({ serial: ++this.serial, kind, counter, payload, urgent, attempts: 0, pieces: 0, check: 0 });
  }

  /** Whether all appends up to a number are in the log. With `batchesOnly`, housekeeping is not waited for. */
  hasDone(serial: number, batchesOnly: boolean): boolean {
    if (this.queue.length + this.written.length === 0) return true;
    const matters = (each: Append): boolean => each.serial <= serial && (each.counter > 0 || !batchesOnly);
    return !this.written.some(matters) && !this.queue.some(matters);
  }

  /** Writes what is queued. While there is no room, only what is urgent goes, and no batch overtakes another. */
  write(segment: Segment, hasRoom: () => boolean): void {
    const { queue } = this;
    const held: Append[] = (this.queue = []);
    let taken = 0;
    try {
      for (; taken < queue.length; taken++) {
        const append = queue[taken]!;
        const mayGo = held.length === 0 ? append.urgent || hasRoom() : append.urgent && append.counter === 0;
        if (mayGo) this.writeOne(segment, append);
        else if (append.kind !== RecordKind.Hint) held.push(append);
      }
    } finally {
      for (; taken < queue.length; taken++) if (queue[taken]!.kind !== RecordKind.Hint) held.push(queue[taken]!);
    }
  }

  /** One of this member's records has been read. */
  found(check: number): void {
    if (this.written[0]?.check !== check) return;
    const { counter, serial } = this.written.shift()!;
    if (counter > 0) this.lastBatch = serial;
  }

  /** What was written and not read back lies behind a seal. */
  voided(): void {
    this.queue = [...this.written.splice(0), ...this.queue];
    for (const append of this.queue) append.pieces = 0;
  }

  clear(): void {
    this.queue = [];
    this.written = [];
  }

  private writeOne(segment: Segment, append: Append): void {
    const { kind, counter, payload } = append;
    const contents = { kind, time: this.now(), member: this.member, counter, payload };
    if (kind === RecordKind.Batch && isLarge(payload) && append.attempts < PIECEMEAL_ATTEMPTS) {
      try {
        for (const piece of [...piecesOf(contents)].slice(append.pieces)) {
          append.check = segment.append(piece);
          append.pieces++;
        }
      } catch (error) {
        // Only then is it certain that the piece is not in the log.
        if (codeOf(error) !== "EBUSY") append.pieces = 0;
        throw error;
      }
    } else {
      append.check = segment.append(contents);
    }
    append.attempts++;
    this.written.push(append);
  }
}
