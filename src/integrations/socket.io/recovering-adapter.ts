import type { BroadcastOptions, Room, Session, SocketId } from "socket.io-adapter";
import { withBuffers } from "../common/buffers.js";
import { CallOrder, EVERY_KEY } from "../common/call-order.js";
import { Adapter } from "./base.js";
import type { Hub } from "./hub.js";
import type { Item, Place } from "./packet-history.js";
import { StoreAdapter, type Namespace } from "./store-adapter.js";

type SocketState = Omit<Session, "missedPackets">;

interface Departure {
  state: SocketState;
  /** The last packet that the client was sent. If it got that, it needs nothing up to `place`. */
  lastSent: string | undefined;
  place: Place;
}

const EVENT = 2;

/** The adapter of a server with connection state recovery. */
export class RecoveringAdapter extends StoreAdapter {
  private readonly calls = new CallOrder();
  private readonly lastSent = new Map<SocketId, string>();
  /** Clients that have been restored and are not yet connected, as while middleware runs. */
  private readonly returning = new Map<SocketId, Place>();
  private loaded = false;

  constructor(namespace: Namespace, hub: Hub) {
    super(namespace, hub);
    // A failure shows again in the next call that needs the store.
    this.load().catch(() => {});
  }

  override broadcast(packet: { type: number; id?: number; data: unknown[] }, opts: BroadcastOptions): Promise<void> {
    const { flags } = opts;
    if (packet.type !== EVENT || packet.id !== undefined || flags?.volatile !== undefined || flags?.local) {
      return this.inTurn(() => super.broadcast(packet, opts));
    }
    const append = (): void => {
      const parts = this.namespace.server.encoder.encode({ ...packet, nsp: this.namespace.name });
      this.history.append({
        packet: withBuffers(packet) as Item["packet"],
        opts: { rooms: [...opts.rooms], except: [...(opts.except ?? [])], flags },
        bytes: parts.reduce((sum, part) => sum + Buffer.byteLength(part as string), 0),
      });
    };
    return this.calls.start(EVERY_KEY, () => this.hub.attempt(append));
  }

  override broadcastWithAck(...args: Parameters<StoreAdapter["broadcastWithAck"]>): void {
    void this.inTurn(() => super.broadcastWithAck(...args));
  }

  override addSockets(opts: BroadcastOptions, rooms: Room[]): Promise<void> {
    return this.inTurn(() => super.addSockets(opts, rooms));
  }

  override delSockets(opts: BroadcastOptions, rooms: Room[]): Promise<void> {
    return this.inTurn(() => super.delSockets(opts, rooms));
  }

  override disconnectSockets(opts: BroadcastOptions, close: boolean): Promise<void> {
    return this.inTurn(() => super.disconnectSockets(opts, close));
  }

  override persistSession(state: SocketState): void {
    this.hub.attempt(() => {
      const departure: Departure = { state, lastSent: this.lastSent.get(state.sid), place: this.history.place() };
      const { maxDisconnectionDuration } = this.namespace.server.opts.connectionStateRecovery!;
      this.hub.storage.set(this.pathOf(state.pid), withBuffers(departure), Math.max(maxDisconnectionDuration, 1));
    });
  }

  override async restoreSession(pid: string, offset: string): Promise<Session> {
    const departure = await this.take(pid);
    await this.load();
    const place = departure?.lastSent === offset ? departure.place : { id: offset };
    const missed = departure && this.history.since(place, new Set(departure.state.rooms));
    // The base class's type leaves out the null that it returns itself.
    if (!missed) return null as unknown as Session;
    const { state } = departure;
    this.returning.set(state.sid, missed.place);
    this.lastSent.set(state.sid, idOf(missed.packets.at(-1)) ?? offset);
    return { ...state, missedPackets: missed.packets };
  }

  /** A socket joins its own room as it connects. From then on broadcasts reach it, so now it gets those in between. */
  override addAll(id: SocketId, rooms: Set<Room>): void {
    void super.addAll(id, rooms);
    const place = this.returning.get(id);
    const socket = this.namespace.sockets.get(id) as { conn: { close(): void } } | undefined;
    if (!place || !socket) return;
    this.returning.delete(id);
    const missed = this.history.since(place, this.sids.get(id)!);
    if (!missed) {
      // Too much has passed. The client connects again, and is then told that it was not recovered.
      this.lastSent.delete(id);
      return socket.conn.close();
    }
    for (const data of missed.packets) {
      Adapter.prototype.broadcast.call(this, { type: EVENT, data }, { rooms: new Set([id]) });
      this.lastSent.set(id, idOf(data)!);
    }
  }

  override delAll(id: SocketId): void {
    super.delAll(id);
    this.lastSent.delete(id);
    this.returning.delete(id);
  }

  protected override deliver(id: string, item: Item): void {
    // The base class's own walk over the sockets that a packet is for.
    const base = this as unknown as { apply(opts: BroadcastOptions, visit: (socket: { id: string }) => void): void };
    const opts = { rooms: new Set(item.opts.rooms), except: new Set(item.opts.except) };
    base.apply(opts, (socket) => this.lastSent.set(socket.id, id));
    super.deliver(id, item);
  }

  /** What acts on this server's clients at once must not overtake the packets that are on their way through the log. */
  private inTurn(action: () => void | Promise<void>): Promise<void> {
    return this.calls.hold(EVERY_KEY, async () => {
      if (this.history.hasPending) await this.hub.storage.sync().catch(() => {});
      await action();
    });
  }

  private async load(): Promise<void> {
    if (this.loaded) return;
    await this.hub.storage.sync();
    if (!this.loaded) this.history.load();
    this.loaded = true;
  }

  /** Of two connections that claim one state, one gets it. */
  private async take(pid: string): Promise<Departure | undefined> {
    const { storage } = this.hub;
    let taken: Departure | undefined;
    await storage.update<Departure | false>(this.pathOf(pid), (stored) => {
      taken = stored || undefined;
      return taken && false;
    });
    if (taken) storage.delete(this.pathOf(pid));
    return taken;
  }

  private pathOf(pid: string): [string] {
    return [`${this.hub.settings.prefix}client:${JSON.stringify([this.namespace.name, pid])}`];
  }
}

function idOf(packet: unknown[] | undefined): string | undefined {
  return packet?.at(-1) as string | undefined;
}
