// The manager follows the log and passes on what it gains: at once to members that wait for something, and in groups
// to the rest, because waking a process costs ten times as much as applying a write.
//
// A writer nudges the manager only now and then. So after a nudge the manager polls until the log has stood still for
// longer than that, and an idle store wakes nobody.

import { NO_BYTES } from "../../../data/bytes.js";
import type { Clock, Timer } from "../../../platform/clock.js";
import { encodeFrame } from "../files/frame.js";
import type { LogReader } from "../files/log-reader.js";
import type { Segment } from "../files/segment.js";
import { quietly } from "../host.js";
import type { Peer } from "./hub.js";
import { Type } from "./protocol.js";

export const NUDGE_MS = 20;
const GROUP_MS = 25;
const LISTENERS_MS = 1;
/** For a larger group, members are only told to look. */
const GROUP_BYTES = 32 * 1024;

/** The members that are served alike, and how far they have been sent the log. */
interface Audience {
  readonly isListening: boolean;
  readonly everyMs: number;
  segment: Segment | undefined;
  offset: number;
  sentAt: number;
}

export class Broadcast {
  private readonly audiences: Audience[];
  private timer: Timer | undefined;
  private pollUntil = 0;

  constructor(
    private readonly clock: Clock,
    private readonly log: LogReader,
    private readonly peers: Map<string, Peer>,
    private readonly read: () => void,
  ) {
    const start = { segment: undefined, offset: 0, sentAt: -Infinity };
    this.audiences = [
      { isListening: true, everyMs: LISTENERS_MS, ...start },
      { isListening: false, everyMs: GROUP_MS, ...start },
    ];
  }

  nudged(): void {
    this.poll(this.clock.monotonic());
    this.read();
  }

  /** Call after the manager has read. */
  advanced(): void {
    const { segment } = this.log;
    if (this.peers.size === 0 || segment === undefined) return;
    for (const audience of this.audiences) {
      if (audience.segment === segment && audience.offset === segment.offset) continue;
      const now = this.clock.monotonic();
      this.poll(now);
      if (now - audience.sentAt >= audience.everyMs) this.send(audience, segment, now);
    }
  }

  stop(): void {
    this.timer?.cancel();
  }

  private send(audience: Audience, segment: Segment, now: number): void {
    const peers = [...this.peers.values()].filter(({ isListening }) => isListening === audience.isListening);
    const length = segment.offset - audience.offset;
    let bytes: Buffer = NO_BYTES;
    if (peers.length > 0 && audience.segment === segment && length <= GROUP_BYTES) {
      quietly(() => (bytes = segment.file.read(audience.offset, length)));
    }
    Object.assign(audience, { segment, offset: segment.offset, sentAt: now });
    if (peers.length === 0) return;
    const frame = encodeFrame([Type.Records, segment.head.instance, segment.offset - bytes.length], bytes);
    for (const { wire } of peers) wire.offer(frame);
  }

  private poll(now: number): void {
    this.pollUntil = now + NUDGE_MS + GROUP_MS;
    this.timer ??= this.arm();
  }

  private arm(): Timer {
    const hasListeners = [...this.peers.values()].some(({ isListening }) => isListening);
    return this.clock.after(hasListeners ? 2 * LISTENERS_MS : GROUP_MS, () => {
      const isLast = this.clock.monotonic() >= this.pollUntil;
      this.timer = isLast ? undefined : this.arm();
      this.read();
    });
  }
}
