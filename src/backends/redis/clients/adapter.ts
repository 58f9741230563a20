export type Command = [name: string, ...args: (string | Buffer)[]];

/**
 * One connection, made with the settings of the caller's client. It never reconnects, queues offline or sends again,
 * speaks RESP2, adds no key prefix, and does not keep the process alive.
 */
export interface Connection {
  open(): Promise<unknown>;
  /** `key` chooses the node of a Cluster. Strings in the reply are buffers. */
  send(key: string, command: Command): Promise<unknown>;
  close(): void;
}

/** All that the backend needs of a client package. */
export interface Adapter {
  readonly keyPrefix: string;
  /** The settings that choose the server and its database. */
  readonly address: unknown[];
  /** `failed` hears why the connection broke, where the client says so apart from its commands. */
  connection(failed: (error: unknown) => void): Connection;
}
