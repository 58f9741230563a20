// The cluster transport: connections between the processes of one cluster, carried by its IPC channels.

import cluster from "node:cluster";
import { sleep, systemClock, ticker } from "../../../platform/clock.js";
import { StorageError } from "../../../api/errors.js";
import type { Connection, Listener, Network } from "../host.js";
import { ClusterConnection } from "./cluster-connection.js";
import {
  PRIMARY,
  processWide,
  receiveFrom,
  RELAY_ID_VARIABLE,
  RELAY_VARIABLE,
  sendOver,
  type Message,
} from "./cluster-messages.js";
import type { Receiver, Relay } from "./cluster-relay.js";
import { ownPresence, probe } from "../../../platform/presence.js";

/** How long the primary has to answer before it is asked again. */
const PATIENCE_MS = 1000;
/** A worker with nothing left to do has exited by then, and so is spared an error. */
const EXIT_MS = 250;

type Outcome = Awaited<ReturnType<Network["connect"]>>;

interface End {
  readonly peer: number;
  readonly connection: ClusterConnection;
  /** Of an end that this process opened: gives `connect` its result. */
  settle?: (outcome: Outcome) => void;
}

/** This process's side of the transport, for all its handles. */
class Station implements Network, Receiver {
  readonly transport = "cluster";
  private readonly id = cluster.worker?.id ?? PRIMARY;
  private relayId: string | undefined;
  private readonly welcomes = new Set<() => void>();
  private readonly seats = new Map<string, (connection: Connection) => void>();
  private readonly ends = new Map<string, End>();
  private opened = 0;

  constructor() {
    if (this.id === PRIMARY) return;
    receiveFrom(process, (message) => this.receive(message));
    cluster.worker?.once("disconnect", () => this.cut(() => true));
  }

  get isUsable(): boolean {
    return this.id === PRIMARY || process.connected;
  }

  /** Resolves to false if the primary is slow to answer. */
  ready(): Promise<boolean> {
    return this.greet();
  }

  listen(seat: string, accept: (connection: Connection) => void): Promise<Listener> {
    this.seats.set(seat, accept);
    // Absolute, so that a copy of the store's folder does not lead here.
    const address = `/${this.relayId}/${this.id}/${ownPresence()}`;
    return Promise.resolve({ address, mend() {}, close: () => void this.seats.delete(seat) });
  }

  connect(address: string, seat: string): Promise<Outcome> {
    const [, relayId, peer, ...presence] = address.split("/");
    if (relayId === this.relayId) return this.open(Number(peer), seat);
    if (probe(presence.join("/")) === "alive") throw otherCluster();
    return Promise.resolve("missing");
  }

  private async open(peer: number, seat: string): Promise<Outcome> {
    const number = ++this.opened;
    const end = this.addEnd(peer, number);
    const outcome = await patiently<Outcome>("busy", (settle) => {
      end.settle = settle;
      this.send({ type: "open", peer: end.peer, end: -number, seat });
    });
    if (outcome === "busy") end.connection.close();
    return outcome;
  }

  tidy(): void {}

  receive(message: Message): void {
    const { peer } = message;
    if (message.type === "hello") return;
    if (message.type === "gone") return this.cut((end) => end.peer === peer, "refused");
    if (message.type === "welcome") {
      this.relayId = message.relay;
      return this.welcomes.forEach((welcome) => welcome());
    }
    if (message.type === "open") {
      const { connection } = this.addEnd(peer, message.end);
      const accept = this.seats.get(message.seat);
      return accept ? accept(connection) : connection.close();
    }
    const end = this.ends.get(`${peer} ${message.end}`);
    if (message.type === "data") end?.connection.received(message.bytes);
    else if (message.type === "taken") end?.connection.taken(message.count);
    else if (message.type === "opened") end?.settle?.(end.connection);
    else end?.connection.lost();
  }

  /** Whether the relay has answered. Throws if there is none to answer. */
  private async greet(): Promise<boolean> {
    if (!this.isUsable) {
      await sleep(systemClock, EXIT_MS);
      throw disconnected();
    }
    if (this.relayId !== undefined) return true;
    if (this.id === PRIMARY && !processWide<Relay>("relay").current) throw noRelay();
    const [primary, relayId] = process.env[RELAY_ID_VARIABLE]?.split(" ") ?? [];
    if (this.id !== PRIMARY && primary === String(process.ppid)) {
      this.relayId = relayId;
      this.send({ type: "hello", peer: PRIMARY });
      return true;
    }
    let welcome!: () => void;
    const answered = await patiently(false, (settle) => {
      this.welcomes.add((welcome = () => settle(true)));
      this.send({ type: "hello", peer: PRIMARY });
    });
    this.welcomes.delete(welcome);
    if (answered || this.id === PRIMARY || process.env[RELAY_VARIABLE] === String(process.ppid)) return answered;
    throw noRelay();
  }

  private addEnd(peer: number, number: number): End {
    const key = `${peer} ${number}`;
    const connection = new ClusterConnection(
      -number,
      (message) => this.send({ ...message, peer }),
      () => this.ends.delete(key),
    );
    const end = { peer, connection };
    this.ends.set(key, end);
    return end;
  }

  private cut(which: (end: End) => boolean, outcome: Outcome = "busy"): void {
    for (const end of [...this.ends.values()].filter(which)) {
      end.settle?.(outcome);
      end.connection.lost();
    }
  }

  private send(message: Message): void {
    if (this.id === PRIMARY) processWide<Relay>("relay").current?.pass(PRIMARY, message);
    else sendOver(process, message);
  }
}

/** Resolves to `fallback` unless `ask` settles it in time. Time that this process spends frozen does not count. */
function patiently<T>(fallback: T, ask: (settle: (value: T) => void) => void): Promise<T> {
  return new Promise((resolve) => {
    let waitedMs = 0;
    const timer = ticker(
      systemClock,
      PATIENCE_MS / 10,
      (ranMs) => (waitedMs += ranMs) >= PATIENCE_MS && settle(fallback),
    );
    function settle(value: T): void {
      timer.cancel();
      resolve(value);
    }
    ask(settle);
  });
}

function noRelay(): StorageError {
  return new StorageError(
    "ERR_INCOMPATIBLE",
    'The transport "cluster" needs a relay in the primary, and none answers. Call relay() from "hivemap/cluster" ' +
      'there before forking. Where the primary is not yours, as under PM2, use the transport "socket".',
  );
}

function otherCluster(): StorageError {
  return new StorageError(
    "ERR_INCOMPATIBLE",
    'This store\'s manager runs under another primary, which the transport "cluster" cannot reach. ' +
      'Use the transport "socket" to share a store between clusters.',
  );
}

function disconnected(): StorageError {
  return new StorageError(
    "ERR_CLOSED",
    'This worker has disconnected from the primary, so the transport "cluster" can send nothing more. ' +
      'Await sync() or close() before it disconnects, or use the transport "socket".',
  );
}

export function clusterNetwork(): Network {
  return (processWide<Station>("station").current ??= new Station());
}
