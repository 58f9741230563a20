import { systemClock } from "../../../platform/clock.js";
import type { Connection } from "../host.js";
import type { EndMessage } from "./cluster-messages.js";

type Events = Parameters<Connection["start"]>[0];

/** No more than this is on its way at once. It plays the part of a socket's buffer. */
const WINDOW_BYTES = 512 * 1024;
/** Small enough for the application's own messages to get in between. */
const MESSAGE_BYTES = 64 * 1024;
const RECEIPT_BYTES = WINDOW_BYTES / 4;

/** One end of a stream of bytes that travels as messages. */
export class ClusterConnection implements Connection {
  queuedBytes = 0;
  private queue: Buffer[] = [];
  private creditBytes = WINDOW_BYTES;
  /** Received, and not yet reported to the other end. */
  private takenBytes = 0;
  private events: Events | undefined;
  private closed = false;

  constructor(
    private readonly otherEnd: number,
    private readonly send: (message: EndMessage) => void,
    private readonly onClose: () => void,
  ) {}

  start(events: Events): void {
    this.events = events;
    if (this.closed) systemClock.soon(() => events.close());
  }

  write(bytes: Buffer): void {
    if (this.closed || bytes.length === 0) return;
    this.queue.push(bytes);
    this.queuedBytes += bytes.length;
    this.flush();
  }

  close(): void {
    if (this.end()) this.send({ type: "close", end: this.otherEnd });
  }

  /** The other end has closed, or cannot be reached any more. */
  lost(): void {
    if (this.end()) this.events?.close();
  }

  received(base64: string): void {
    const chunk = Buffer.from(base64, "base64");
    if ((this.takenBytes += chunk.length) >= RECEIPT_BYTES) {
      this.send({ type: "taken", end: this.otherEnd, count: this.takenBytes });
      this.takenBytes = 0;
    }
    this.events?.data(chunk);
  }

  taken(count: number): void {
    this.creditBytes += count;
    this.flush();
  }

  private flush(): void {
    while (this.queuedBytes > 0 && this.creditBytes > 0) {
      const chunk = this.take(Math.min(this.queuedBytes, this.creditBytes, MESSAGE_BYTES));
      this.queuedBytes -= chunk.length;
      this.creditBytes -= chunk.length;
      this.send({ type: "data", end: this.otherEnd, bytes: chunk.toString("base64") });
    }
  }

  private take(length: number): Buffer {
    const { queue } = this;
    let count = 0;
    let total = 0;
    while (total < length) total += queue[count++]!.length;
    const parts = queue.splice(0, count);
    const last = parts.at(-1)!;
    if (total > length) queue.unshift(last.subarray(last.length - (total - length)));
    return count === 1 ? last.subarray(0, length) : Buffer.concat(parts, length);
  }

  private end(): boolean {
    if (this.closed) return false;
    this.closed = true;
    this.queue = [];
    this.queuedBytes = 0;
    this.onClose();
    return true;
  }
}
