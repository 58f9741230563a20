import type { Adapter } from "socket.io-adapter";
import type { Storage } from "../index.js";
import { checkPositive, checkPrefix, checkStorage } from "./common/arguments.js";
import { Hub } from "./socket.io/hub.js";
import { RecoveringAdapter } from "./socket.io/recovering-adapter.js";
import { StoreAdapter, type Namespace } from "./socket.io/store-adapter.js";

/** The options of `createAdapter`. Durations are milliseconds. */
export interface AdapterOptions {
  /** Starts each channel and key. Servers with different prefixes do not meet. Default: `"socket.io:"`. */
  prefix?: string;
  /** How often a quiet server says that it is there. Default: 5000. */
  heartbeatInterval?: number;
  /** A server that is silent for this long is no longer waited for. Default: 10000. */
  heartbeatTimeout?: number;
  /** The most packets that a namespace keeps for connection state recovery. Default: 10000. */
  maxPackets?: number;
  /** The most bytes that those packets may have together. Default: 16 MiB. */
  maxPacketBytes?: number;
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
    maxPackets: checkPositive("maxPackets", options?.maxPackets ?? 10_000, "packets"),
    maxPacketBytes: checkPositive("maxPacketBytes", options?.maxPacketBytes ?? 16 * 2 ** 20, "bytes"),
  });
  // Not an arrow function: Socket.IO calls it with `new`.
  return function (given) {
    const namespace = given as Namespace;
    return new (namespace.server.opts.connectionStateRecovery ? RecoveringAdapter : StoreAdapter)(namespace, hub);
  };
}
