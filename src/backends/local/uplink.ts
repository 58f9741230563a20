import { numberFromWire } from "../../data/bytes.js";
import type { StorageError } from "../../api/errors.js";
import { SnapshotLoader } from "../../replica/snapshot.js";
import type { Goal, Subscriber } from "../backend.js";
import type { Frame } from "./files/frame.js";
import type { Connection } from "./host.js";
import type { Sender } from "./manager.js";
import { decodeRecord, errorFromFields, PROTOCOL_VERSION, Type } from "./ipc/protocol.js";
import { Wire } from "./ipc/wire.js";

const HEARTBEAT_MS = 500;

/** A member's end of one connection to the manager. */
export class Uplink implements Sender {
  /** Resolves when the connection is over; with an error if the manager refused it. */
  readonly ended: Promise<StorageError | undefined>;
  readonly wire: Wire;
  /** Whether it got as far as catching up. */
  welcomed = false;
  private end!: (refusal?: StorageError) => void;
  private loader: SnapshotLoader | undefined;
  /** What waits for the replica to reach a position, in order. */
  private readonly waiting: { position: number; run(): void }[] = [];
  private sinceHeartbeatMs = 0;

  constructor(
    connection: Connection,
    private readonly subscriber: Subscriber,
    options: { durable: boolean; guest: boolean },
    private readonly onWelcome: () => void,
  ) {
    this.ended = new Promise((resolve) => (this.end = resolve));
    this.wire = new Wire(connection, { frame: (frame) => this.received(frame), close: () => this.end() });
    const { position, term } = subscriber.state;
    const origin = subscriber.hasJoined ? subscriber.state.origin : "";
    this.wire.send([
      Type.Hello,
      PROTOCOL_VERSION,
      subscriber.id,
      origin,
      position,
      term,
      options.durable,
      options.guest,
    ]);
  }

  append(counter: number, payload: Buffer): void {
    this.wire.send([Type.Batch, counter], payload);
  }

  barrier(id: number, goal: Goal): void {
    this.wire.send([Type.Barrier, id, goal]);
  }

  hint(hint: Buffer): void {
    if (this.wire.queuedBytes === 0) this.wire.send([Type.Hint], hint);
  }

  tick(ranMs: number): void {
    if ((this.sinceHeartbeatMs += ranMs) < HEARTBEAT_MS || this.wire.queuedBytes > 0) return;
    this.sinceHeartbeatMs = 0;
    this.wire.send([Type.Heartbeat, false]);
  }

  stop(refusal?: StorageError): void {
    this.wire.close();
    this.end(refusal);
  }

  private received(frame: Frame): void {
    const { subscriber, waiting } = this;
    const { head, payload } = frame;
    switch (head[0]) {
      case Type.Record: {
        const record = decodeRecord(frame);
        if (this.loader || record.position !== subscriber.state.position + 1)
          throw new Error("a record is out of place");
        subscriber.apply(record);
        break;
      }
      case Type.Chunk:
        this.loadChunk(head[1] === true, payload);
        break;
      case Type.Welcome:
        waiting.push({ position: numberFromWire(head[1]), run: () => this.welcome() });
        break;
      case Type.Reached: {
        const id = numberFromWire(head[1]);
        const error = head.length > 3 ? errorFromFields(head[3], head[4]) : undefined;
        waiting.push({ position: numberFromWire(head[2]), run: () => subscriber.reached(id, error) });
        break;
      }
      case Type.Heartbeat:
        return head[1] === true ? subscriber.progressed() : undefined;
      case Type.Hint:
        return subscriber.hinted(payload);
      case Type.Fault:
        return subscriber.fault(errorFromFields(head[1], head[2]));
      case Type.Refuse:
        return this.stop(errorFromFields(head[1], head[2]));
      default:
        throw new Error("an unexpected frame");
    }
    while (!this.loader && waiting.length > 0 && waiting[0]!.position <= subscriber.state.position)
      waiting.shift()!.run();
  }

  private loadChunk(first: boolean, chunk: Buffer): void {
    if (first) this.loader = new SnapshotLoader();
    if (!this.loader) throw new Error("a chunk is out of place");
    const state = this.loader.add(chunk);
    this.subscriber.progressed();
    if (state === undefined) return;
    this.loader = undefined;
    this.subscriber.restore(state);
  }

  private welcome(): void {
    if (this.welcomed) return;
    this.welcomed = true;
    this.onWelcome();
  }
}
