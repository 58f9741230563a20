import { encodeFrame, FrameReader, type Frame } from "../files/frame.js";
import type { Connection } from "../host.js";

export interface WireEvents {
  /** If it throws, the frame is taken as garbage and the connection is closed. */
  frame(frame: Frame): void;
  drain?(): void;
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
    maxBodyBytes?: number,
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
      drain: () => void (this.closed || events.drain?.()),
      close: lost,
    });
  }

  get queuedBytes(): number {
    return this.connection.queuedBytes;
  }

  send(head: unknown[], payload?: Buffer): void {
    this.write(encodeFrame(head, payload));
  }

  write(frames: Buffer): void {
    if (!this.closed) this.connection.write(frames);
  }

  close(): void {
    this.closed = true;
    this.connection.close();
  }
}
