import { hostname } from "node:os";
import { types } from "node:util";
import {
  ClusterAdapterWithHeartbeat,
  MessageType,
  type Adapter,
  type ClusterMessage,
  type ClusterResponse,
} from "socket.io-adapter";
import type { Member, Storage } from "../index.js";
import { checkPositive, checkPrefix, checkStorage } from "./arguments.js";

/** The options of `createAdapter`. Durations are milliseconds. */
export interface AdapterOptions {
  /** Starts the name of each channel. Servers with different prefixes do not meet. Default: `"socket.io:"`. */
  prefix?: string;
  /** How often a quiet server says that it is there. Default: 5000. */
  heartbeatInterval?: number;
  /** A server that is silent for this long is no longer waited for. Default: 10000. */
  heartbeatTimeout?: number;
}

interface Envelope {
  /** The sender's process, to know whom a `leave` event is about. */
  from: string;
  message: ClusterMessage;
}

/**
 * An adapter that joins the Socket.IO servers of all the processes that share `storage`.
 *
 * ```ts
 * const io = new Server(httpServer, { adapter: createAdapter(storage) });
 * ```
 */
export function createAdapter(storage: Storage, options?: AdapterOptions): (namespace: { name: string }) => Adapter {
  const hub = new Hub(checkStorage("createAdapter", storage), {
    prefix: checkPrefix(options?.prefix ?? "socket.io:"),
    heartbeatInterval: checkPositive("heartbeatInterval", options?.heartbeatInterval ?? 5000),
    heartbeatTimeout: checkPositive("heartbeatTimeout", options?.heartbeatTimeout ?? 10_000),
  });
  // Not an arrow function: Socket.IO calls it with `new`.
  return function (namespace) {
    return new StoreAdapter(namespace, hub);
  };
}

function processOf(member: Pick<Member, "pid" | "hostname">): string {
  return `${member.pid}@${member.hostname}`;
}

/** What the adapters of one server share, so that a thousand namespaces add one set of listeners to the handle. */
class Hub {
  readonly self = processOf({ pid: process.pid, hostname: hostname() });
  private readonly adapters = new Set<StoreAdapter>();

  constructor(
    readonly storage: Storage,
    readonly options: Required<AdapterOptions>,
  ) {}

  add(adapter: StoreAdapter): void {
    if (this.adapters.add(adapter).size === 1) this.storage.on("leave", this.left).on("connect", this.connected);
  }

  remove(adapter: StoreAdapter): void {
    this.adapters.delete(adapter);
    if (this.adapters.size === 0) this.storage.off("leave", this.left).off("connect", this.connected);
  }

  /** The store knows of a death long before the heartbeat does. */
  private readonly left = (member: Member): void => {
    const gone = processOf(member);
    if (this.storage.closed || this.storage.members().some((other) => processOf(other) === gone)) return;
    for (const adapter of this.adapters) adapter.forget(gone);
  };

  /** The others may have given this process up while it was away. */
  private readonly connected = (): void => {
    for (const adapter of this.adapters) adapter.init();
  };
}

class StoreAdapter extends ClusterAdapterWithHeartbeat {
  /** The process of each other server, by its uid. */
  private readonly peers = new Map<string, string>();
  private readonly subscriptions: (() => void)[];

  constructor(
    private readonly namespace: { name: string },
    private readonly hub: Hub,
  ) {
    super(namespace, hub.options);
    this.subscriptions = [namespace.name, this.uid].map((channel) =>
      hub.storage.subscribe<Envelope>(hub.options.prefix + channel, (envelope) => this.received(envelope)),
    );
    hub.add(this);
  }

  override init(): void {
    super.init();
    // The base class's timers would keep a disconnected worker from exiting.
    const { cleanupTimer, heartbeatTimer } = this as unknown as Record<string, NodeJS.Timeout | undefined>;
    cleanupTimer?.unref();
    heartbeatTimer?.unref();
  }

  override close(): void {
    super.close();
    for (const stop of this.subscriptions) stop();
    this.hub.remove(this);
  }

  /** Stops waiting for the servers of a process, as if they had closed. */
  forget(gone: string): void {
    for (const [uid, from] of this.peers) {
      if (from !== gone) continue;
      this.received({ from, message: { type: MessageType.ADAPTER_CLOSE, uid, nsp: this.namespace.name } });
    }
  }

  protected doPublish(message: ClusterMessage): Promise<string> {
    this.send(this.namespace.name, message);
    return Promise.resolve("");
  }

  protected doPublishResponse(requester: string, response: ClusterResponse): Promise<void> {
    this.send(requester, response);
    return Promise.resolve();
  }

  private send(channel: string, message: ClusterMessage | ClusterResponse): void {
    const { storage, options, self } = this.hub;
    if (storage.closed && !("data" in message)) return;
    try {
      storage.publish(options.prefix + channel, { from: self, message: withBuffers(message) });
    } catch (error) {
      // The base class would hide it.
      if (storage.listenerCount("error") > 0) storage.emit("error", error as Error);
      else process.emitWarning(error as Error);
    }
  }

  private received({ from, message }: Envelope): void {
    if (message.type === MessageType.ADAPTER_CLOSE) this.peers.delete(message.uid);
    else this.peers.set(message.uid, from);
    this.onMessage(message);
  }
}

/** Socket.IO takes an `ArrayBuffer` for binary data, where the store would see an empty object. */
function withBuffers(value: unknown, ancestors: object[] = []): unknown {
  if (typeof value !== "object" || value === null || ancestors.includes(value)) return value;
  if (types.isAnyArrayBuffer(value)) return Buffer.from(value);
  if (ArrayBuffer.isView(value) || "toJSON" in value) return value;
  let copy: object | undefined;
  ancestors.push(value);
  for (const [key, item] of Object.entries(value)) {
    const converted = withBuffers(item, ancestors);
    if (Object.is(converted, item)) continue;
    copy ??= Array.isArray(value) ? [...(value as unknown[])] : { ...value };
    Reflect.set(copy, key, converted);
  }
  ancestors.pop();
  return copy ?? value;
}
