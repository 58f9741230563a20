// The primary's part of the cluster transport. It passes messages on and keeps nothing of them: flow control is
// between the two ends of a connection, so what waits here for a frozen worker is bounded.

import cluster, { type Worker } from "node:cluster";
import { randomBytes } from "node:crypto";
import { systemClock } from "../../../platform/clock.js";
import {
  PRIMARY,
  processWide,
  receiveFrom,
  RELAY_ID_VARIABLE,
  RELAY_VARIABLE,
  sendOver,
  type Message,
} from "./cluster-messages.js";

/** Whatever takes messages in this process. */
export interface Receiver {
  receive(message: Message): void;
}

export class Relay {
  private readonly id = randomBytes(9).toString("base64url");
  /** Not `cluster.workers`, which drops a worker while it is still finishing its requests. */
  private readonly workers = new Map<number, Worker>();
  /** The processes that have said hello. */
  private readonly users = new Set<number>();

  constructor() {
    process.env[RELAY_VARIABLE] = String(process.pid);
    process.env[RELAY_ID_VARIABLE] = `${process.pid} ${this.id}`;
    for (const worker of Object.values(cluster.workers ?? {})) if (worker) this.attach(worker);
    cluster.on("fork", (worker) => this.attach(worker));
  }

  pass(from: number, message: Message): void {
    const { peer: to } = message;
    if (message.type === "hello") {
      if (from === PRIMARY || this.workers.has(from)) this.users.add(from);
      return this.deliver(from, { type: "welcome", peer: PRIMARY, relay: this.id });
    }
    if (!this.users.has(to)) return this.deliver(from, { type: "gone", peer: to });
    // As a kernel does for a socket, so that a frozen manager is met by silence and not by a call that hangs.
    if (message.type === "open") this.deliver(from, { type: "opened", peer: to, end: -message.end });
    this.deliver(to, { ...message, peer: from });
  }

  private attach(worker: Worker): void {
    const { id } = worker;
    if (this.workers.has(id) || !worker.isConnected()) return;
    this.workers.set(id, worker);
    receiveFrom(worker.process, (message) => this.pass(id, message));
    const gone = (): void => {
      this.workers.delete(id);
      if (this.users.delete(id)) for (const user of this.users) this.deliver(user, { type: "gone", peer: id });
    };
    worker.once("disconnect", gone).once("exit", gone);
  }

  private deliver(to: number, message: Message): void {
    const worker = this.workers.get(to);
    if (worker) sendOver(worker.process, message);
    else if (to === PRIMARY) systemClock.soon(() => processWide<Receiver>("station").current?.receive(message));
  }
}
