import { encodeFrame, FrameReader, type Frame } from "../files/frame.js";
import type { Connection } from "../host.js";

/** A hint with the longest keys is the largest. */
export const MAX_FRAME_BYTES = 64 * 1024 * 1024;

export interface WireEvents {
  /** If it throws, the frame is taken as garbage and the connection is closed. */
  frame(frame: Frame): void;
  /** Fires once, unless this side closed. */
  close(): void;
}

/** Frames over a connection. */
export class Wire {
  /** Set by any byte that arrives, so that a long frame is not taken for silence. The owner resets it. */
  heard = false;
  closed = false;
  readonly reader: FrameReader;

  constructor(
    private readonly connection: Connection,
    events: WireEvents,
    maxBodyBytes = MAX_FRAME_BYTES,
  ) {
    this.reader = new FrameReader(maxBodyBytes);
    const onFrame = (frame: Frame): void => void (this.closed || events.frame(frame));
    const lost = (): void => {
      if (this.closed) return;
      this.close();
      events.close();
    };
    connection.start({
      data: (chunk) => {
        this.heard = true;
        try {
          if (!this.closed) this.reader.push(chunk, onFrame);
        } catch {
          lost();
        }
      },
      close: lost,
    });
  }

  get queuedBytes(): number {
    return this.connection.queuedBytes;
  }

  send(head: unknown[], payload?: Buffer): void {
    if (!this.closed) this.connection.write(encodeFrame(head, payload));
  }

  /** Sends a frame that the other side can do without, so that nothing piles up for one that is frozen. */
  offer(frame: Buffer): void {
    if (!this.closed && this.queuedBytes === 0 && frame.length <= MAX_FRAME_BYTES) this.connection.write(frame);
  }

  close(): void {
    this.closed = true;
    this.connection.close();
  }
}
