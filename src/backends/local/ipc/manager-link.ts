import type { StorageError } from "../../../api/errors.js";
import { numberFromWire, textFromWire } from "../../../data/bytes.js";
import type { Goal, Reporter } from "../../../replica/log-link.js";
import { encodeFrame, type Frame } from "../files/frame.js";
import type { Connection } from "../host.js";
import { errorFromFields, PROTOCOL_VERSION, Type } from "./protocol.js";
import { Wire } from "./wire.js";

/** A member's end of one connection to the manager. */
export class ManagerLink {
  /** Resolves when the connection is over; with an error if the manager refused it. */
  readonly ended: Promise<StorageError | undefined>;
  readonly wire: Wire;
  private end!: (refusal?: StorageError) => void;
  private readonly answers = new Map<number, (error?: StorageError) => void>();
  private lastRequest = 0;

  constructor(
    connection: Connection,
    private readonly replica: Pick<Reporter, "id" | "progressed" | "hinted" | "fault">,
    isGuest: boolean,
    private readonly onRecords: (instance: string, offset: number, bytes: Buffer) => void,
  ) {
    this.ended = new Promise((resolve) => (this.end = resolve));
    this.wire = new Wire(connection, { frame: (frame) => this.received(frame), close: () => this.end() });
    this.wire.send([Type.Hello, PROTOCOL_VERSION, replica.id, isGuest]);
  }

  /** Sends a frame that the manager can do without. */
  tell(head: unknown[], payload?: Buffer): void {
    this.wire.offer(encodeFrame(head, payload));
  }

  /** `answer` is not called if the connection ends first. */
  request(goal: Goal, answer: (error?: StorageError) => void): void {
    this.answers.set(++this.lastRequest, answer);
    this.wire.send([Type.Request, this.lastRequest, goal]);
  }

  stop(refusal?: StorageError): void {
    this.wire.close();
    this.end(refusal);
  }

  private received({ head: [type, first, second, third], payload }: Frame): void {
    const { replica } = this;
    switch (type) {
      case Type.Records:
        return this.onRecords(textFromWire(first), numberFromWire(second), payload);
      case Type.Done: {
        const answer = this.answers.get(first as number);
        this.answers.delete(first as number);
        return answer?.(second === undefined ? undefined : errorFromFields(second, third));
      }
      case Type.Heartbeat:
        return first === true ? replica.progressed() : undefined;
      case Type.Hint:
        return replica.hinted(payload);
      case Type.Fault:
        return replica.fault(errorFromFields(first, second));
      case Type.Refuse:
        return this.stop(errorFromFields(first, second));
      default:
        throw new Error("an unexpected frame");
    }
  }
}
