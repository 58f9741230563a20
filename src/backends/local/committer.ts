// Group commit. All that arrives in one turn of the event loop gets one log write, one fence check and at most one socket
// write for each member. Nothing is applied, sent or answered before the fence has passed.

import type { Clock } from "../../platform/clock.js";
import type { LogRecord, Subscriber } from "../backend.js";
import type { Seat } from "./election/seat.js";
import { joinFrames } from "./files/frame.js";
import type { Journal } from "./journal.js";
import { encodeRecord } from "./ipc/protocol.js";

export interface Submission {
  readonly member: string;
  readonly counter: number;
  readonly payload: Buffer;
  /** Whether it must be on the disk before it is acknowledged. */
  readonly durable: boolean;
}

export interface Group {
  readonly records: LogRecord[];
  readonly bytes: Buffer;
  readonly durable: boolean;
}

export interface CommitEvents {
  committed(group: Group): void;
  failed(error: unknown): void;
  deposed(): void;
}

/** Runs after all that was submitted before it. `inOrder` is false if that is held up by a failing disk. */
export type Marker = (inOrder: boolean) => boolean | void;

/** A larger backlog is committed over several turns. */
const GROUP_BYTES = 512 * 1024;

export class Committer {
  /** Set from a failed write until the next try. */
  private failing = false;
  private queue: (Submission | Marker)[] = [];
  /** Stamped but not committed. It keeps its positions, because part of it may be in the file. */
  private group: Group | undefined;
  private markers: Marker[] = [];
  private scheduled = false;
  private stopped = false;
  /** Work that commits have to wait for. */
  private busy: Promise<unknown> | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly seat: Seat,
    private readonly journal: Journal,
    private readonly subscriber: Subscriber,
    private readonly events: CommitEvents,
  ) {}

  /** Whether the file may hold more than is committed. */
  get midGroup(): boolean {
    return this.group !== undefined;
  }

  /** Whether another group is about to follow. */
  get hasWork(): boolean {
    return this.queue.length > 0;
  }

  submit(item: Submission | Marker): void {
    this.queue.push(item);
    this.schedule();
  }

  /** Runs `work` between two groups. */
  async exclusively<T>(work: () => Promise<T>): Promise<T> {
    while (this.busy) await this.busy;
    if (this.stopped) throw new Error("no longer the manager");
    const result = work();
    this.waitFor(result);
    return result;
  }

  /** Tries the disk again. */
  retry(): void {
    this.failing = false;
    this.schedule();
  }

  stop(): void {
    this.stopped = true;
  }

  private waitFor(work: Promise<unknown>): void {
    const done = (): void => {
      this.busy = undefined;
      this.schedule();
    };
    this.busy = work.then(done, done);
  }

  private schedule(): void {
    if (this.scheduled || (this.queue.length === 0 && !this.group)) return;
    this.scheduled = true;
    this.clock.soon(this.turn);
  }

  private readonly turn = (): void => {
    this.scheduled = false;
    if (this.stopped || this.busy) return;
    if (this.failing || this.journal.broken) return this.answerOutOfOrder();
    const group = (this.group ??= this.takeGroup());
    try {
      if (group) this.journal.write(group.bytes);
    } catch (error) {
      return this.fail(error);
    }
    if (!group?.durable) return this.commit();
    this.waitFor(
      this.journal.sync().then(
        () => this.commit(),
        (error) => this.fail(error),
      ),
    );
  };

  private takeGroup(): Group | undefined {
    const { subscriber, queue } = this;
    const { term } = this.seat;
    const time = subscriber.logTime();
    const records: LogRecord[] = [];
    let { position } = subscriber.state;
    let durable = false;
    let taken = 0;
    for (let bytes = 0; taken < queue.length && bytes < GROUP_BYTES; taken++) {
      const item = queue[taken]!;
      if (typeof item === "function") {
        this.markers.push(item);
        continue;
      }
      const { member, counter, payload } = item;
      records.push({ position: ++position, term, time, member, counter, payload });
      durable ||= item.durable;
      bytes += payload.length;
    }
    this.queue = queue.slice(taken);
    return records.length > 0 ? { records, durable, bytes: joinFrames(records.map(encodeRecord)) } : undefined;
  }

  private commit(): void {
    if (this.stopped) return;
    if (!this.seat.held()) return this.events.deposed();
    const { group, markers } = this;
    this.group = undefined;
    this.markers = [];
    if (group) {
      this.journal.advance(group.bytes.length);
      this.events.committed(group);
    }
    for (const marker of markers) marker(true);
    this.schedule();
  }

  private fail(error: unknown): void {
    if (this.stopped) return;
    this.failing = true;
    this.events.failed(error);
    this.answerOutOfOrder();
  }

  /** A member that only reads need not wait for the disk. A marker that returns false does wait. */
  private answerOutOfOrder(): void {
    if (!this.seat.held()) return this.events.deposed();
    this.markers = this.markers.filter((marker) => marker(false) === false);
    this.queue = this.queue.filter((item) => typeof item !== "function" || item(false) === false);
  }
}
