// The few connections that all stores of one pool share. They end with the last channel that uses them.

import { Restart } from "../remote/faults.js";
import { Connection, type Pool } from "./connection.js";
import { Notifications } from "./notifications.js";

const MOST = 3;

interface Query {
  readonly user: object;
  readonly text: string;
  readonly values: unknown[] | undefined;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

const ofPool = new WeakMap<Pool, Connections>();

export class Connections {
  readonly notifications: Notifications;
  private readonly users = new Set<object>();
  private readonly busy = new Map<Connection, object>();
  private readonly idle: Connection[] = [];
  private queue: Query[] = [];

  private constructor(private readonly pool: Pool) {
    this.notifications = new Notifications(pool, (text, values) => this.query(this, text, values));
  }

  static join(pool: Pool, user: object): Connections {
    const connections = ofPool.get(pool) ?? new Connections(pool);
    ofPool.set(pool, connections);
    connections.users.add(user);
    return connections;
  }

  query(user: object, text: string, values?: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.queue.push({ user, text, values, resolve, reject });
      this.dispatch();
    });
  }

  /** Drops the user's queries. If it `suspects` the network, the other connections are not trusted either. */
  leave(user: object, suspects: boolean): void {
    this.users.delete(user);
    const isLast = this.users.size === 0;
    const isDropped = (its: object): boolean => isLast || its === user || (suspects && its === this);
    for (const query of this.queue) if (isDropped(query.user)) query.reject(new Restart("the channel is closed"));
    this.queue = this.queue.filter((query) => !isDropped(query.user));
    for (const [connection, its] of this.busy) {
      if (!isDropped(its)) continue;
      this.busy.delete(connection);
      connection.destroy();
    }
    if (isLast || suspects) {
      for (const connection of this.idle.splice(0)) connection.destroy();
      this.notifications.reset();
    }
    if (isLast) ofPool.delete(this.pool);
    else this.dispatch();
  }

  private dispatch(): void {
    while (this.queue.length > 0 && this.busy.size < MOST) {
      const idle = this.idle.pop();
      if (!idle?.isBroken) void this.run(this.queue.shift()!, idle);
    }
  }

  private async run({ user, text, values, resolve, reject }: Query, connection: Connection | undefined): Promise<void> {
    try {
      this.busy.set((connection ??= new Connection(this.pool)), user);
      resolve(await connection.query(text, values));
      if (this.busy.has(connection)) this.idle.push(connection);
    } catch (error) {
      reject(error);
    }
    if (connection && this.busy.delete(connection)) this.dispatch();
  }
}
