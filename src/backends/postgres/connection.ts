import type { Socket } from "node:net";
import { codeOf, StorageError } from "../../api/errors.js";
import { invalid } from "../../api/options.js";

/** What is used of a `Client` of pg. */
interface Client {
  readonly connection?: { readonly stream?: Socket };
  readonly host: string;
  readonly port: number;
  readonly database?: string;
  readonly user?: string;
  connect(): Promise<unknown>;
  end(): Promise<unknown>;
  query(query: object): Promise<{ rows?: unknown[][] }>;
  on(event: "notification", listener: (message: { channel: string; payload?: string }) => void): void;
  on(event: "error" | "end", listener: (error?: unknown) => void): void;
}

/** What is used of a `Pool`. */
export interface Pool {
  readonly Client: new (options: object) => Client;
  readonly options: { password?: unknown; onConnect?: (client: Client) => unknown };
}

/** The application may have set parsers of its own. */
const AS_TEXT = { getTypeParser: () => String };

function clientOf({ Client, options }: Pool): Client {
  // The password is not enumerable. The timeouts are for the application's queries, and a channel has its own.
  return new Client({ ...options, password: options.password, binary: false, query_timeout: 0, statement_timeout: 0 });
}

/** Tells a pool by its shape, so that pg is not imported. Returns the database that it leads to. */
export function checkPool(pool: unknown): string {
  const { Client, options } = (pool ?? {}) as Partial<Pool>;
  let client: Client | undefined;
  try {
    if (typeof Client === "function" && options) client = clientOf(pool as Pool);
  } catch (error) {
    // Its own error may quote the password.
    const reason = codeOf(error) ?? (error as Error).name;
    throw new StorageError(
      "ERR_INVALID_ARGUMENT",
      `pg does not accept the pool's settings (${reason}). Check its URL.`,
    );
  }
  if (!client?.connection) throw invalid("The pool", "a Pool of pg 8.0.3 or later, and not of pg.native", pool);
  return JSON.stringify([client.host, client.port, client.database, client.user]);
}

/** One connection with a pool's settings. It does not reconnect, and does not keep the process alive. */
export class Connection {
  isBroken = false;
  private readonly client: Client;
  /** pg takes one query at a time. */
  private last: Promise<unknown>;

  constructor(pool: Pool, notified?: (topic: string, payload: string) => void) {
    const client = (this.client = clientOf(pool));
    const unref = (): void => void client.connection?.stream?.unref?.();
    client.on("error", () => this.destroy());
    client.on("end", () => (this.isBroken = true));
    if (notified) client.on("notification", ({ channel, payload }) => notified(channel, payload ?? ""));
    this.last = client.connect().then(() => (unref(), pool.options.onConnect?.(client)));
    this.last.catch(() => this.destroy());
    unref();
  }

  /** Resolves to the first field of the result. After a failure the connection is of no more use. */
  query(text: string, values?: unknown[]): Promise<unknown> {
    const result = this.last.then(() => this.client.query({ text, values, rowMode: "array", types: AS_TEXT }));
    this.last = result.then(() => {});
    this.last.catch(() => this.destroy());
    return result.then(({ rows }) => rows?.[0]?.[0]);
  }

  destroy(): void {
    if (this.isBroken) return;
    this.isBroken = true;
    // The goodbye keeps the server's log quiet, but a server that does not answer is not waited for.
    this.client.end().catch(() => {});
    this.client.connection?.stream?.destroy();
  }
}
