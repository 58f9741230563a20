// The manager's end of its members' connections. No write passes through here: it carries heartbeats, hints, requests
// for snapshots, and the broadcast of what the log has gained.

import type { StorageError } from "../../../api/errors.js";
import { numberFromWire, textFromWire } from "../../../data/bytes.js";
import { Goal, SILENCE_MS } from "../../../replica/log-link.js";
import { encodeFrame, type Frame } from "../files/frame.js";
import type { Connection } from "../host.js";
import { errorFields, errorFromFields, PROTOCOL_VERSION, protocolMismatch, Type } from "./protocol.js";
import { MAX_FRAME_BYTES, Wire } from "./wire.js";

const MAX_HELLO_BYTES = 4096;

export interface Peer {
  readonly wire: Wire;
  /** "" until it has said hello. */
  member: string;
  /** The number of the segment that it reads. */
  segment: number;
  isListening: boolean;
  silentMs: number;
}

export interface HubEvents {
  /** A member has said hello. */
  greeted(isGuest: boolean): void;
  heard(member: string): void;
  nudged(): void;
  requested(goal: Goal, answer: (error?: StorageError) => void): void;
  hinted(hint: Buffer): void;
  fault(error: StorageError): void;
  gone(member: string): void;
}

export class Hub {
  /** The connections that have said who they are. */
  readonly peers = new Map<string, Peer>();
  private readonly all = new Set<Peer>();
  /** Missing before the term begins and after it ends. Connections then stay open, but are ignored. */
  events: HubEvents | undefined;
  private closed = false;

  readonly accept = (connection: Connection): void => {
    const events = { frame: (frame: Frame) => this.received(peer, frame), close: () => this.drop(peer) };
    const wire = new Wire(connection, events, MAX_HELLO_BYTES);
    const peer: Peer = { wire, member: "", segment: 0, isListening: false, silentMs: 0 };
    if (this.closed) wire.close();
    else this.all.add(peer);
  };

  /** Sends a frame to all but its sender. Each can do without it. */
  tell(head: unknown[], payload?: Buffer, sender?: Peer): void {
    const frame = encodeFrame(head, payload);
    for (const peer of this.peers.values()) if (peer !== sender) peer.wire.offer(frame);
  }

  tick(ranMs: number, working: boolean): void {
    for (const peer of this.all) {
      const { wire, member } = peer;
      const heard = wire.heard && member !== "";
      wire.heard = false;
      peer.silentMs = heard ? 0 : peer.silentMs + ranMs;
      if (heard) this.events?.heard(member);
      // Bytes queued for a frozen member would keep this process from exiting.
      if (peer.silentMs >= SILENCE_MS && (member === "" || wire.queuedBytes > 0)) this.drop(peer);
    }
    this.tell([Type.Heartbeat, working]);
  }

  close(): void {
    this.closed = true;
    this.events = undefined;
    for (const peer of this.all) this.drop(peer);
  }

  private drop(peer: Peer): void {
    this.all.delete(peer);
    peer.wire.close();
    if (this.peers.get(peer.member) !== peer) return;
    this.peers.delete(peer.member);
    this.events?.gone(peer.member);
  }

  private received(peer: Peer, { head, payload }: Frame): void {
    const { events } = this;
    const [type, first, second] = head;
    if (peer.member === "") return this.greet(peer, head);
    if (type === Type.Status) {
      peer.segment = numberFromWire(first);
      peer.isListening = second === true;
    } else if (type === Type.Nudge) {
      events?.nudged();
    } else if (type === Type.Request) {
      if (!Object.values(Goal).includes(second as Goal)) throw new Error("an unknown goal");
      const id = numberFromWire(first);
      events?.requested(second as Goal, (error) => peer.wire.send([Type.Done, id, ...errorFields(error)]));
    } else if (type === Type.Hint) {
      this.tell([type], payload, peer);
      events?.hinted(payload);
    } else if (type === Type.Fault) {
      const error = errorFromFields(first, second);
      this.tell([type, ...errorFields(error)], undefined, peer);
      events?.fault(error);
    } else {
      throw new Error("an unexpected frame");
    }
  }

  private greet(peer: Peer, [type, version, member, isGuest]: unknown[]): void {
    if (type !== Type.Hello) throw new Error("expected a hello");
    if (version !== PROTOCOL_VERSION) {
      peer.wire.send([Type.Refuse, ...errorFields(protocolMismatch(version))]);
      throw new Error("another protocol");
    }
    const earlier = this.peers.get((peer.member = textFromWire(member)));
    this.peers.set(peer.member, peer);
    if (earlier) this.drop(earlier);
    peer.wire.reader.maxBodyBytes = MAX_FRAME_BYTES;
    this.events?.greeted(isGuest === true);
  }
}
