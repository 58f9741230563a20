import { numberFromWire, textFromWire } from "../../data/bytes.js";
import { SILENCE_MS } from "../backend.js";
import type { Follower, Hello } from "./follower.js";
import { encodeFrame, MAX_BODY_BYTES, type Frame } from "./files/frame.js";
import type { Connection } from "./host.js";
import { errorFields, PROTOCOL_VERSION, protocolMismatch, Type } from "./ipc/protocol.js";
import { Wire } from "./ipc/wire.js";

const MAX_HELLO_BYTES = 4096;

/** One connection to the manager, from its first byte. */
export interface Visitor {
  readonly wire: Wire;
  hello?: Hello;
  /** Set once the manager serves it. */
  follower?: Follower;
  silentMs: number;
}

export interface Server {
  admit(visitor: Visitor, hello: Hello): void;
  received(follower: Follower, frame: Frame): void;
  heard(member: string): void;
  gone(follower: Follower): void;
}

/** The connections of a candidate, then of a manager. They wait here, hearing heartbeats, while it recovers. */
export class Lobby {
  private readonly visitors = new Set<Visitor>();
  private server: Server | undefined;
  private closed = false;

  /** The connections that have said who they are. */
  get size(): number {
    return [...this.visitors].filter((visitor) => visitor.hello).length;
  }

  readonly accept = (connection: Connection): void => {
    const events = {
      frame: (frame: Frame) => this.received(visitor, frame),
      drain: () => visitor.follower?.resume(),
      close: () => this.drop(visitor),
    };
    const visitor: Visitor = { wire: new Wire(connection, events, MAX_HELLO_BYTES), silentMs: 0 };
    if (this.closed) visitor.wire.close();
    else this.visitors.add(visitor);
  };

  /** With nothing, the connections stay open but are ignored. */
  serveWith(server: Server | undefined): void {
    this.server = server;
    for (const visitor of this.visitors) if (visitor.hello) this.server?.admit(visitor, visitor.hello);
  }

  tick(ranMs: number, working: boolean): void {
    const heartbeat = encodeFrame([Type.Heartbeat, working]);
    for (const visitor of this.visitors) {
      const { wire, hello } = visitor;
      visitor.silentMs = wire.heard && hello ? 0 : visitor.silentMs + ranMs;
      if (wire.heard && hello) this.server?.heard(hello.member);
      wire.heard = false;
      // Bytes queued for a frozen member would keep this process from exiting.
      if (visitor.silentMs >= SILENCE_MS && (!hello || wire.queuedBytes > 0)) this.drop(visitor);
      else if (hello && wire.queuedBytes === 0) wire.write(heartbeat);
    }
  }

  /** Ends a member's earlier connections. */
  dropOthers(current: Visitor): void {
    for (const other of this.visitors) {
      if (other !== current && other.follower?.hello.member === current.hello?.member) this.drop(other);
    }
  }

  close(): void {
    this.closed = true;
    this.server = undefined;
    for (const visitor of this.visitors) this.drop(visitor);
  }

  private drop(visitor: Visitor): void {
    this.visitors.delete(visitor);
    visitor.wire.close();
    visitor.follower?.halt();
    if (visitor.follower) this.server?.gone(visitor.follower);
  }

  private received(visitor: Visitor, frame: Frame): void {
    if (visitor.follower) return this.server?.received(visitor.follower, frame);
    if (visitor.hello) return;
    const { wire } = visitor;
    const [type, version, member, origin, position, term, durable, guest] = frame.head;
    if (type !== Type.Hello) throw new Error("expected a hello");
    if (version !== PROTOCOL_VERSION) {
      wire.send([Type.Refuse, ...errorFields(protocolMismatch(version))]);
      throw new Error("another protocol");
    }
    visitor.hello = {
      member: textFromWire(member),
      origin: textFromWire(origin),
      position: numberFromWire(position),
      term: numberFromWire(term),
      durable: durable === true,
      guest: guest === true,
    };
    wire.reader.maxBodyBytes = MAX_BODY_BYTES;
    this.server?.admit(visitor, visitor.hello);
  }
}
