import type { Socket } from "node:net";
import type { Adapter, Connection } from "./adapter.js";

/** What is used of `Redis` and `Cluster`. */
export interface Ioredis {
  readonly isCluster: boolean;
  readonly options: { keyPrefix?: string | Buffer; db?: number; redisOptions?: object; [other: string]: unknown };
  readonly startupNodes?: unknown;
  readonly condition?: { select?: number } | null;
  readonly stream?: Socket;
  duplicate(...overrides: object[]): Ioredis;
  connect(): Promise<void>;
  disconnect(): void;
  callBuffer(name: string, args: (string | Buffer)[]): Promise<unknown>;
  on(event: "+node", listener: (node: Ioredis) => void): void;
  on(event: string, listener: (error: unknown) => void): void;
}

const NODE_OPTIONS = {
  keyPrefix: "",
  protocol: 2,
  replyMapping: "legacy",
  lazyConnect: true,
  enableReadyCheck: false,
  enableAutoPipelining: false,
  autoResendUnfulfilledCommands: false,
  retryStrategy: null,
  reconnectOnError: null,
  maintNotifications: "disabled",
  commandTimeout: undefined,
  socketTimeout: undefined,
  blockingTimeout: undefined,
  disconnectTimeout: 0,
};

function unrefOnConnect(node: Ioredis): void {
  node.on("connect", () => node.stream?.unref());
}

function standalone(client: Ioredis): Ioredis {
  const own = client.duplicate({
    ...NODE_OPTIONS,
    db: client.condition?.select ?? client.options.db,
    enableOfflineQueue: false,
    sentinelRetryStrategy: null,
    failoverDetector: false,
  });
  unrefOnConnect(own);
  return own;
}

function cluster(client: Ioredis): Ioredis {
  const own = client.duplicate([], {
    keyPrefix: "",
    lazyConnect: true,
    enableReadyCheck: false,
    enableAutoPipelining: false,
    // Without it, the first command would be refused while its node connects.
    enableOfflineQueue: true,
    scaleReads: "master",
    shardedSubscribers: false,
    slotsRefreshInterval: undefined,
    clusterRetryStrategy: null,
    clusterNodeRetryStrategy: null,
    retryDelayOnFailover: 0,
    retryDelayOnClusterDown: 0,
    redisOptions: { ...client.options.redisOptions, ...NODE_OPTIONS },
  });
  own.on("+node", unrefOnConnect);
  return own;
}

export function ioredisAdapter(client: Ioredis): Adapter {
  const { host, port, path, sentinels, name, db } = client.options;
  return {
    keyPrefix: String(client.options.keyPrefix ?? ""),
    address: [client.startupNodes, host, port, path, sentinels, name, client.condition?.select ?? db],
    connection(failed): Connection {
      const own = client.isCluster ? cluster(client) : standalone(client);
      own.on("error", failed);
      return {
        open: () => own.connect(),
        send: (_, [name, ...args]) => own.callBuffer(name.toLowerCase(), args),
        close: () => own.disconnect(),
      };
    },
  };
}
