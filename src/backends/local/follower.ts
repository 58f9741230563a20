// The manager's end of one member's connection.
//
// A member that keeps up is sent each group as it commits. One that is new, or slow to read, is fed from a capture
// and from the log on disk, as fast as it takes them. So nothing queues for it in the manager's memory.

import type { Clock } from "../../platform/clock.js";
import { Capture } from "../../replica/snapshot.js";
import type { Mark } from "../../replica/state.js";
import type { Subscriber } from "../backend.js";
import type { Group } from "./committer.js";
import { joinFrames } from "./files/frame.js";
import type { Cursor, Journal } from "./journal.js";
import { Type } from "./ipc/protocol.js";
import type { Wire } from "./ipc/wire.js";

/** With this much unread, a member is sent no more until it has drained. */
const CONGESTED_BYTES = 512 * 1024;

export interface Hello extends Mark {
  readonly member: string;
  readonly durable: boolean;
  readonly guest: boolean;
}

export class Follower {
  /** It has surely taken the log up to here; what lies beyond may die with this process. */
  delivered = 0;
  private readonly cursor: Cursor = { position: -1, offset: 0 };
  /** Groups that it is in no hurry for, to go out with the next write. */
  private held: Buffer[] = [];
  private capture: Capture | undefined;
  private pumping = false;
  private halted = false;

  constructor(
    readonly hello: Hello,
    readonly wire: Wire,
    private readonly clock: Clock,
    private readonly journal: Journal,
    private readonly subscriber: Subscriber,
  ) {
    // A stranger may come from a log that was removed, whose positions and terms have since been used again.
    const listed = subscriber.state.roster.members.has(hello.member);
    if (listed && hello.position <= this.head && journal.continues(hello)) {
      this.delivered = this.cursor.position = hello.position;
      wire.send([Type.Welcome, this.head]);
    } else {
      this.startSnapshot();
    }
    this.pump();
  }

  get congested(): boolean {
    return this.wire.queuedBytes >= CONGESTED_BYTES;
  }

  private get head(): number {
    return this.subscriber.state.position;
  }

  /** Call before the manager's own replica applies the group. If `mayHold`, call `flush` soon after. */
  offer({ bytes, records }: Group, mayHold: boolean): void {
    const { cursor, journal } = this;
    if (this.capture || cursor.position !== this.head || this.congested) {
      this.flush();
      return this.resume();
    }
    this.held.push(bytes);
    cursor.position += records.length;
    cursor.segment = journal.last;
    cursor.offset = journal.last.bytes;
    if (!mayHold || records.some(({ member }) => member === this.hello.member)) this.flush();
  }

  flush(): void {
    if (this.held.length === 0) return;
    this.wire.write(joinFrames(this.held));
    this.held = [];
    this.noteDelivery();
  }

  /** Call when its connection has drained. */
  resume(): void {
    if (this.pumping || this.congested) return;
    this.pumping = true;
    this.clock.soon(() => {
      this.pumping = false;
      this.pump();
    });
  }

  /** Sends a frame that it can do without. */
  tell(frame: Buffer): void {
    this.flush();
    if (!this.congested) this.wire.write(frame);
  }

  /** Sends nothing more. */
  halt(): void {
    this.flush();
    this.halted = true;
    this.capture?.release();
  }

  private noteDelivery(): void {
    if (this.wire.queuedBytes === 0) this.delivered = this.cursor.position;
  }

  /** Sends one slice of what it lacks. */
  private pump(): void {
    const { wire, capture, cursor } = this;
    this.flush();
    this.noteDelivery();
    if (this.halted || this.congested) return;
    if (capture) {
      const chunk = capture.next()!;
      wire.send([Type.Chunk, false], chunk);
      if (chunk.length === 0) {
        this.capture = undefined;
        wire.send([Type.Welcome, capture.position]);
      }
    } else if (cursor.position < this.head) {
      try {
        wire.write(this.journal.read(cursor, this.head));
      } catch {
        this.startSnapshot();
      }
    } else {
      return;
    }
    this.resume();
  }

  private startSnapshot(): void {
    this.capture = new Capture(this.subscriber.state);
    this.delivered = this.cursor.position = this.head;
    this.cursor.segment = undefined;
    this.wire.send([Type.Chunk, true], this.capture.next());
  }
}
