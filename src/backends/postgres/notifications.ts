// The one connection that listens for a pool's stores. A notification only says that there is more to read, and
// whoever is not `hearing` polls. Behind a pooler LISTEN succeeds and then nothing comes, so it is tried out first.

import { randomBytes } from "node:crypto";
import { TICK_MS } from "../../log/log.js";
import { systemClock, ticker, type Timer } from "../../platform/clock.js";
import { PATIENCE_MS } from "../remote/line.js";
import { Connection, type Pool } from "./connection.js";
import { quote } from "./schema.js";

const RETRY_MS = { broken: 1000, deaf: 600_000 };
const PING_MS = 5000;

/** Is given a notification's payload, or nothing when some may have been missed. */
export type Subscriber = (payload?: string) => void;

interface Topic {
  readonly subscribers: Set<Subscriber>;
  isHeard: boolean;
}

export class Notifications {
  private readonly topics = new Map<string, Topic>();
  private connection: Connection | undefined;
  private stage: "closed" | "connecting" | "probing" | "working" | "pinging" = "closed";
  /** Until the stage is over. */
  private leftMs = 0;
  private probe = "";
  private timer: Timer | undefined;

  constructor(
    private readonly pool: Pool,
    private readonly query: (text: string, values: unknown[]) => Promise<unknown>,
  ) {}

  isHearing(name: string, subscriber: Subscriber): boolean {
    const topic = this.topics.get(name);
    return topic !== undefined && topic.isHeard && topic.subscribers.has(subscriber);
  }

  subscribe(name: string, subscriber: Subscriber): void {
    const known = this.topics.get(name);
    const topic = known ?? { subscribers: new Set<Subscriber>(), isHeard: false };
    if (topic.subscribers.has(subscriber)) return;
    this.topics.set(name, topic);
    topic.subscribers.add(subscriber);
    if (topic.isHeard) subscriber();
    else if (!known && this.works) this.listen(name, topic);
    this.timer ??= ticker(systemClock, TICK_MS, (ranMs) => this.tick(ranMs));
    this.tick(0);
  }

  unsubscribe(name: string, subscriber: Subscriber): void {
    const topic = this.topics.get(name);
    if (!topic?.subscribers.delete(subscriber) || topic.subscribers.size > 0) return;
    this.topics.delete(name);
    if (this.works) this.send(`UNLISTEN ${quote(name)}`);
  }

  /** Ends the connection. While there are subscribers, another follows. */
  reset(afterMs = RETRY_MS.broken): void {
    this.connection?.destroy();
    this.connection = undefined;
    this.enter("closed", afterMs);
    for (const topic of this.topics.values()) this.setHeard(topic, false);
    if (this.topics.size > 0) return;
    this.timer?.cancel();
    this.timer = undefined;
  }

  private get works(): boolean {
    return this.stage === "working" || this.stage === "pinging";
  }

  private enter(stage: Notifications["stage"], forMs: number): void {
    this.stage = stage;
    this.leftMs = forMs;
  }

  private tick(ranMs: number): void {
    if (this.connection?.isBroken) return this.reset();
    if ((this.leftMs -= ranMs) > 0) return;
    if (this.stage === "closed") return this.connect();
    if (this.stage !== "working") return this.reset(this.stage === "probing" ? RETRY_MS.deaf : RETRY_MS.broken);
    this.enter("pinging", PATIENCE_MS);
    this.send("SELECT", () => this.enter("working", PING_MS));
  }

  private connect(): void {
    const probe = (this.probe = `hivemap_${randomBytes(12).toString("hex")}`);
    this.enter("connecting", 2 * PATIENCE_MS);
    try {
      this.connection = new Connection(this.pool, (name, payload) => this.notified(name, payload));
    } catch {
      return this.reset();
    }
    this.send(`LISTEN ${quote(probe)}`, async () => {
      await this.query("SELECT pg_notify($1, '')", [probe]);
      if (this.probe === probe && this.stage === "connecting") this.enter("probing", PATIENCE_MS);
    });
  }

  private notified(name: string, payload: string): void {
    for (const subscriber of this.topics.get(name)?.subscribers ?? []) subscriber(payload);
    if (name !== this.probe || this.works || !this.connection) return;
    this.enter("working", PING_MS);
    this.send(`UNLISTEN ${quote(name)}`);
    for (const [each, topic] of this.topics) this.listen(each, topic);
  }

  private listen(name: string, topic: Topic): void {
    this.send(`LISTEN ${quote(name)}`, () => this.setHeard(topic, true));
  }

  private setHeard(topic: Topic, isHeard: boolean): void {
    topic.isHeard = isHeard;
    for (const subscriber of topic.subscribers) subscriber();
  }

  /** A failure shows as a broken connection, or as a stage that runs out. */
  private send(text: string, then?: () => unknown): void {
    const connection = this.connection!;
    connection
      .query(text)
      .then(() => this.connection === connection && then?.())
      .catch(() => {});
  }
}
