import { setMaxListeners } from "node:events";
import type { Adapter, Command, Connection } from "./adapter.js";

interface Options {
  keyPrefix?: string | Buffer;
  url?: string;
  socket?: { host?: string; port?: number; path?: string };
  database?: number;
  rootNodes?: Options[];
  defaults?: Options;
}

interface Client<Self> {
  duplicate(overrides: object): Self;
  connect(): Promise<unknown>;
  destroy?(): void;
  /** What redis 4 has instead. */
  disconnect(): Promise<unknown>;
  on(event: string, listener: (error: unknown) => void): void;
}

/** What is used of the result of `createClient`. */
export interface NodeRedis extends Client<NodeRedis> {
  readonly options?: Options;
  unref(): void;
  sendCommand(command: Command, options: object): Promise<unknown>;
}

/** What is used of the result of `createCluster`. */
export interface NodeRedisCluster extends Client<NodeRedisCluster> {
  readonly _options?: Options;
  readonly masters: { client?: NodeRedis }[];
  sendCommand(key: string, isReadonly: boolean, command: Command, options: object): Promise<unknown>;
}

const BLOB_STRING = "$".charCodeAt(0);
// `returnBuffers` and `legacyMode` are for redis 4.
const COMMAND_OPTIONS = { typeMapping: { [BLOB_STRING]: Buffer }, returnBuffers: true, timeout: undefined };

const CLIENT_OPTIONS = { RESP: 2, keyPrefix: undefined, clientSideCache: undefined, commandOptions: {} };

/** The signal also ends sockets that `destroy()` does not reach: those still connecting, or asking for the slots. */
function nodeOptions(given: Options | undefined, signal: AbortSignal): object {
  setMaxListeners(0, signal);
  return {
    ...CLIENT_OPTIONS,
    legacyMode: false,
    pingInterval: undefined,
    commandsQueueMaxLength: undefined,
    maintNotifications: "disabled",
    emitInvalidate: false,
    socket: { ...given?.socket, reconnectStrategy: false, socketTimeout: undefined, signal },
  };
}

function addressOf({ url, socket, database }: Options = {}): unknown[] {
  return [url, socket?.host, socket?.port, socket?.path, database];
}

function closer(own: Client<unknown>, controller: AbortController): () => void {
  return () => {
    try {
      if (own.destroy) own.destroy();
      else own.disconnect().catch(() => {});
    } finally {
      controller.abort();
    }
  };
}

export function standaloneAdapter(client: NodeRedis): Adapter {
  return {
    keyPrefix: String(client.options?.keyPrefix ?? ""),
    address: addressOf(client.options),
    connection(failed): Connection {
      const controller = new AbortController();
      const own = client.duplicate(nodeOptions(client.options, controller.signal));
      own.on("error", failed);
      own.unref();
      return {
        open: () => own.connect(),
        send: (_, command) => own.sendCommand(command, COMMAND_OPTIONS),
        close: closer(own, controller),
      };
    },
  };
}

export function clusterAdapter(client: NodeRedisCluster): Adapter {
  const { keyPrefix, defaults, rootNodes = [] } = client._options ?? {};
  return {
    keyPrefix: String(keyPrefix ?? ""),
    address: rootNodes.map(addressOf),
    connection(): Connection {
      const controller = new AbortController();
      const own = client.duplicate({
        ...CLIENT_OPTIONS,
        minimizeConnections: true,
        useReplicas: false,
        // Early releases of redis 5 hide their options, and an override would drop the credentials among them.
        ...(client._options && { defaults: { ...defaults, ...nodeOptions(defaults, controller.signal) } }),
      });
      // One root node that is down is no failure. The node that matters fails its commands.
      own.on("error", () => {});
      const unref = (): void => own.masters.forEach((master) => master.client?.unref());
      own.on("node-connect", unref);
      return {
        open: () => own.connect(),
        send: (key, command) => own.sendCommand(key, false, command, COMMAND_OPTIONS).finally(unref),
        close: closer(own, controller),
      };
    },
  };
}
