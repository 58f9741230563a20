import type { BroadcastOptions, ClusterMessage, ClusterResponse } from "socket.io-adapter";
import { withBuffers } from "../common/buffers.js";
import { CallOrder, EVERY_KEY } from "../common/call-order.js";
import { callOut } from "../common/callbacks.js";
import { Adapter, ClusterAdapterWithHeartbeat, MessageType } from "./base.js";
import { processOf, type Hub } from "./hub.js";
import { PacketHistory, type Item } from "./packet-history.js";

/** What is used of a namespace of Socket.IO. */
export interface Namespace {
  name: string;
  sockets: Map<string, object>;
  server: {
    opts: { connectionStateRecovery?: { maxDisconnectionDuration: number } };
    encoder: { encode(packet: object): (string | ArrayBufferView | ArrayBuffer)[] };
  };
}

interface Envelope {
  /** The sender's process, to know whom a `leave` event is about. */
  from: string;
  message: ClusterMessage;
}

/** The base class counts a message from this uid as from no server. */
const NO_SERVER = "emitter";

/**
 * Joins one namespace to its like in other processes. Servers hear of each other by heartbeats. A new one has heard
 * none, so each also keeps its uid in the store, with the members of its process.
 */
export class StoreAdapter extends ClusterAdapterWithHeartbeat {
  protected readonly history: PacketHistory;
  /** The process of each other server, by its uid. */
  private readonly peers = new Map<string, string>();
  private readonly subscriptions: (() => void)[];
  private readonly serversKey: string;
  private readonly serverEmits = new CallOrder();
  private registeredAt = -Infinity;

  constructor(
    protected readonly namespace: Namespace,
    protected readonly hub: Hub,
  ) {
    super(namespace, hub.settings);
    const { storage, settings } = hub;
    this.serversKey = `${settings.prefix}servers:${namespace.name}`;
    this.subscriptions = [namespace.name, this.uid].map((channel) =>
      storage.subscribe<Envelope>(settings.prefix + channel, (envelope) => this.received(envelope)),
    );
    // Even without recovery here: the other servers may have it, as while it is being turned on.
    const maxAgeMs = Math.max(namespace.server.opts.connectionStateRecovery?.maxDisconnectionDuration ?? Infinity, 1);
    const key = `${settings.prefix}packets:${namespace.name}`;
    this.history = new PacketHistory(storage, key, { ...settings, maxAgeMs }, (id, item) => this.deliver(id, item));
    hub.add(this);
    // Not left to init(), which Socket.IO 4.8.1 never calls.
    this.announce();
    void this.serverEmits.hold(EVERY_KEY, () => this.discover());
  }

  override init(): void {}

  announce(): void {
    this.registeredAt = -Infinity;
    super.init();
    // The base class's timers would keep a disconnected worker from exiting.
    const { cleanupTimer, heartbeatTimer } = this as unknown as Record<string, NodeJS.Timeout | undefined>;
    cleanupTimer?.unref();
    heartbeatTimer?.unref();
  }

  override close(): void {
    const { storage } = this.hub;
    this.registeredAt = Infinity;
    if (!storage.closed) this.hub.attempt(() => storage.delete([this.serversKey, this.uid]));
    super.close();
    for (const stop of this.subscriptions) stop();
    this.history.close();
    this.hub.remove(this);
  }

  /** Stops waiting for the servers of a process, as if they had closed. */
  forget(gone: string): void {
    for (const [uid, from] of this.peers) {
      if (from !== gone) continue;
      this.received({ from, message: { type: MessageType.ADAPTER_CLOSE, uid, nsp: this.namespace.name } });
    }
  }

  /** `fetchSockets` and a broadcast with acknowledgements ask this before they know whom to wait for. */
  override async serverCount(): Promise<number> {
    await this.discover();
    return super.serverCount();
  }

  override fetchSockets(opts: BroadcastOptions): Promise<unknown[]> {
    return opts.flags?.local ? Adapter.prototype.fetchSockets.call(this, opts) : super.fetchSockets(opts);
  }

  /** Only at the start does this wait, until the other servers are known. */
  override serverSideEmit(packet: unknown[]): Promise<unknown> {
    const answer = packet.at(-1);
    if (typeof answer !== "function") return this.serverEmits.start(EVERY_KEY, () => super.serverSideEmit(packet));
    const ack = (...args: unknown[]): void => callOut(() => void Reflect.apply(answer, undefined, args));
    return this.serverEmits.start(EVERY_KEY, () => super.serverSideEmit([...packet.slice(0, -1), ack]));
  }

  protected doPublish(message: ClusterMessage): Promise<string> {
    this.send(this.namespace.name, message);
    return Promise.resolve("");
  }

  protected doPublishResponse(requester: string, response: ClusterResponse): Promise<void> {
    this.send(requester, response);
    return Promise.resolve();
  }

  /** Passes a packet of the history to this server's clients. */
  protected deliver(id: string, { packet, opts }: Item): void {
    const message = { type: MessageType.BROADCAST, uid: NO_SERVER, nsp: this.namespace.name, data: { packet, opts } };
    callOut(() => this.onMessage(message as ClusterMessage, id));
  }

  private send(channel: string, message: ClusterMessage | ClusterResponse): void {
    const { storage, settings, self } = this.hub;
    if (storage.closed && !("data" in message)) return;
    this.hub.attempt(() => {
      storage.publish(settings.prefix + channel, { from: self, message: withBuffers(message) });
      // A server sends something at least once in each interval.
      if (performance.now() - this.registeredAt >= settings.heartbeatInterval / 2) this.register();
    });
  }

  /** By the ids of members, since a restarted container has the pid and the host name that it had. */
  private register(): void {
    const { storage, settings, self } = this.hub;
    const ids = storage.members().flatMap((member) => (processOf(member) === self ? [member.id] : []));
    const ttl = settings.heartbeatInterval + settings.heartbeatTimeout;
    storage.set([this.serversKey, this.uid], ids, ttl);
    storage.expire([this.serversKey], ttl);
    this.registeredAt = performance.now();
  }

  /** Learns of every server that has started. While the store is out of reach, those already known must do. */
  private async discover(): Promise<void> {
    const { storage } = this.hub;
    if (this.peers.size > 0 && !storage.connected) return;
    await storage.sync().catch(() => {});
    if (storage.closed) return;
    const servers = storage.view<Record<string, string[]>>([this.serversKey]) ?? {};
    for (const [uid, ids] of Object.entries(servers)) {
      if (uid === this.uid || this.peers.has(uid)) continue;
      const member = storage.members().find(({ id }) => ids.includes(id));
      const message = { type: MessageType.HEARTBEAT, uid, nsp: this.namespace.name } as const;
      if (member) this.received({ from: processOf(member), message });
    }
  }

  private received({ from, message }: Envelope): void {
    if (message.uid === this.uid) return;
    if (message.type === MessageType.ADAPTER_CLOSE) this.peers.delete(message.uid);
    else this.peers.set(message.uid, from);
    callOut(() => this.onMessage(message));
  }
}
