// A member's way to its store in Postgres. Its steps go one at a time, over whichever shared connection is free. A
// commit brings back what is new in the log, so a writer needs neither a notification nor a second query.

import { createHash } from "node:crypto";
import { codeOf } from "../../api/errors.js";
import { systemClock } from "../../platform/clock.js";
import { Restart, Silence } from "../remote/faults.js";
import { parseLabel, parseRecord, type StoredRecord } from "../remote/format.js";
import { Line } from "../remote/line.js";
import { Pauses } from "../remote/pauses.js";
import { READ, type Channel, type Mark, type Round } from "../remote/server.js";
import type { Pool } from "./connection.js";
import { Connections } from "./connections.js";
import { quote, schemaSql, type Names } from "./schema.js";

/** How often a member looks at the log where it is not notified: if it waits for others, and if not. */
const POLL_MS = { urgent: 20, idle: 100 };
/** After this many notifications that found it resting or reading, a member stops listening until the log is quiet. */
const NEEDLESS_NOTIFICATIONS = 4;
const MISSING = { procedure: "42883", table: "42P01", schema: "3F000" };
/** The key of the advisory lock under which tables are made: "hivemap" in ASCII. */
const CREATION_LOCK = "29389365671584112";

export interface Database {
  readonly pool: Pool;
  readonly schema: string;
  readonly names: Names;
}

/** A batch or a chunk, of which only the start may have come. A step's own batches are not sent back. */
type Row = [number: number, bytes: number, hex: string | null, header: string];

interface Fetched {
  readonly reply: unknown[];
  readonly position: number | null;
  readonly hint: number | null;
  /** The position before this step's batches. */
  readonly own: number;
  readonly records: Row[] | null;
  readonly hints: [number: number, sender: string, hex: string][] | null;
}

const isMissing = (error: unknown): boolean => Object.values(MISSING).includes(codeOf(error) ?? "");

export class PostgresChannel implements Channel {
  readonly window = { steps: 1, stepBytes: 1024 * 1024 };
  readonly idleReadsPerSecond = 80;
  private readonly connections: Connections;
  private readonly line: Line;
  private readonly topic: string;
  private readonly pauses = new Pauses(systemClock);
  private last: Promise<unknown> = Promise.resolve();
  private stepsAsked = 0;
  /** How far the log has been fetched, once it is being followed; and what of that `wait` has yet to return. */
  private fetched: Mark | undefined;
  private round: Round | undefined;
  private roundBytes = 0;
  /** How far it is known to reach. */
  private announced: Mark = { position: Infinity, hint: 0 };
  private isWaiting = false;
  private needless = 0;
  private closed = false;

  constructor(
    private readonly database: Database,
    private readonly store: string,
    patienceMs: number,
  ) {
    const { pool, names } = database;
    this.topic = `hivemap_${createHash("sha256").update(`${names.log} ${store}`).digest("hex").slice(0, 32)}`;
    this.connections = Connections.join(pool, this);
    this.line = new Line(patienceMs, (cause) => {
      this.closed = true;
      this.connections.notifications.unsubscribe(this.topic, this.notified);
      this.connections.leave(this, cause instanceof Silence);
      this.pauses.end();
    });
  }

  open(): Promise<unknown> {
    return Promise.resolve();
  }

  async exists(): Promise<boolean> {
    try {
      return (await this.call<[boolean]>("exists", []))[0];
    } catch (error) {
      if (isMissing(error)) return false;
      throw error;
    }
  }

  run(step: string, args: (string | Buffer)[]): Promise<unknown[]> {
    return this.inTurn(async () => {
      if (step === "hello") return this.hello(args);
      if (step === "commit" && this.fetched && this.roundBytes < READ.bytes) return this.fetch(step, args);
      const reply = await this.call<unknown[]>(step, args);
      if (step !== "read" || reply[0] !== "ok") return reply;
      const chunks: Buffer[] = [];
      for (const row of (reply[1] ?? []) as Row[]) {
        if (row[0] !== Number(args[4]) + chunks.length) break;
        chunks.push(await this.whole(row, parseLabel(String(args[3])).id));
      }
      return ["ok", ...chunks];
    });
  }

  read(position: number): Promise<StoredRecord[]> {
    return this.inTurn(async () => this.recordsOf(await this.call<Fetched>("tail", [], [position, null]), []));
  }

  async wait(after: Mark, isUrgent: boolean): Promise<Round> {
    const { notifications } = this.connections;
    this.fetched ??= after;
    if (!this.round && !this.isBehind && this.needless < NEEDLESS_NOTIFICATIONS && !this.closed) {
      this.needless = 0;
      notifications.subscribe(this.topic, this.notified);
      const isHearing = notifications.isHearing(this.topic, this.notified);
      this.isWaiting = true;
      if (!this.isBehind) await this.pauses.sleep(isHearing ? Infinity : POLL_MS[isUrgent ? "urgent" : "idle"]);
      this.isWaiting = false;
    }
    // A commit that is under way may bring it all.
    if (!this.round) await this.inTurn(async () => void (this.round ?? (await this.fetch("tail", []))));
    const round = this.round!;
    this.round = undefined;
    this.roundBytes = 0;
    if (round.records.length + round.hints.length === 0) this.needless = 0;
    return round;
  }

  tick(ranMs: number): void {
    this.line.tick(ranMs);
  }

  close(cause?: unknown): void {
    this.line.close(cause);
  }

  private get isBehind(): boolean {
    return this.announced.position > this.fetched!.position || this.announced.hint > this.fetched!.hint;
  }

  private readonly notified = (payload?: string): void => {
    const [position = Infinity, hint = 0] = payload?.split(" ").map(Number) ?? [];
    const { announced } = this;
    this.announced = { position: Math.max(position, announced.position), hint: Math.max(hint, announced.hint) };
    if (this.isWaiting) return void (this.isBehind && this.pauses.end());
    const isNeedless = payload !== undefined && this.stepsAsked === 0 && this.isBehind;
    if (!isNeedless || ++this.needless < NEEDLESS_NOTIFICATIONS) return;
    this.connections.notifications.unsubscribe(this.topic, this.notified);
  };

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    this.stepsAsked++;
    const result = this.last.then(work).finally(() => this.stepsAsked--);
    this.last = result.catch(() => {});
    return result;
  }

  private query(text: string, values?: unknown[]): Promise<unknown> {
    return this.line.expect(() => this.connections.query(this, text, values));
  }

  /** Bytes go as one parameter, and their lengths take their places among the arguments. */
  private async call<Reply>(step: string, args: (string | Buffer)[], after?: (number | null)[]): Promise<Reply> {
    const words = args.map((each) => (typeof each === "string" ? each : String(each.length)));
    const data = Buffer.concat(args.filter((each) => typeof each !== "string"));
    const text = `CALL ${this.database.names.step}($1, $2, $3, $4, $5, $6, NULL)`;
    return JSON.parse(
      (await this.query(text, [this.store, this.topic, step, words, data, after ?? null])) as string,
    ) as Reply;
  }

  /** Makes the tables if they are missing. As one message, that commits without waiting for this process. */
  private async hello(args: (string | Buffer)[]): Promise<unknown[]> {
    const { schema, names } = this.database;
    try {
      return await this.call("hello", args);
    } catch (error) {
      if (!isMissing(error)) throw error;
      // IF NOT EXISTS asks for the right to make a schema, even where it is there.
      const first = codeOf(error) === MISSING.schema ? `CREATE SCHEMA IF NOT EXISTS ${quote(schema)};` : "";
      const lock = `SELECT pg_advisory_xact_lock(${CREATION_LOCK});`;
      const refusal = await this.query(`${lock}\n${first}\n${schemaSql(names)}`).catch((cause: unknown) => cause);
      // Another host may have made them meanwhile.
      return this.call<unknown[]>("hello", args).catch((cause: unknown) => {
        throw isMissing(cause) && refusal instanceof Error ? refusal : cause;
      });
    }
  }

  /** Runs a step, and adds what follows in the log to the round. */
  private async fetch(step: string, args: (string | Buffer)[]): Promise<unknown[]> {
    const { position, hint } = this.fetched!;
    this.announced = { position: 0, hint: 0 };
    const found = await this.call<Fetched | unknown[]>(step, args, [position, hint]);
    if (Array.isArray(found)) return found;
    const own = args.filter((each, i) => typeof each !== "string" && args[i - 1] !== "hint") as Buffer[];
    const records = await this.recordsOf(found, own);
    const hints = (found.hints ?? []).map(([number, sender, hex]) => ({
      number,
      sender,
      hint: Buffer.from(hex, "hex"),
    }));
    const end = { position: found.position ?? 0, hint: found.hint ?? 0 };
    this.fetched = { position: records.at(-1)?.position ?? position, hint: Math.max(hint, end.hint) };
    this.announced = { ...this.announced, position: Math.max(this.announced.position, end.position) };
    this.roundBytes += records.reduce((sum, { payload }) => sum + payload.length, 0);
    this.round = {
      records: this.round?.records.concat(records) ?? records,
      hints: this.round?.hints.concat(hints) ?? hints,
      isFull: end.position > this.fetched.position,
      end,
    };
    if (this.isWaiting) this.pauses.end();
    return found.reply;
  }

  private async recordsOf(found: Fetched, own: Buffer[]): Promise<StoredRecord[]> {
    const records: StoredRecord[] = [];
    for (const row of found.records ?? []) {
      const [position, bytes, hex, header] = row;
      let batch = hex === null ? own[position - found.own - 1]! : Buffer.from(hex, "hex");
      if (batch.length < bytes) batch = await this.whole(row, "");
      records.push(parseRecord(position, header, batch));
    }
    return records;
  }

  /** Fetches the rest of a chunk of `snapshot`, or with "" of a batch. */
  private async whole([number, bytes, hex]: Row, snapshot: string): Promise<Buffer> {
    const whole = Buffer.allocUnsafe(bytes);
    for (let have = whole.write(hex!, "hex"); have < bytes;) {
      const [more] = await this.call<[string | null]>("piece", ["", "", "", snapshot, String(number), String(have)]);
      if (!more) throw new Restart("a large value was removed while it was read");
      have += whole.write(more, have, "hex");
    }
    return whole;
  }
}
