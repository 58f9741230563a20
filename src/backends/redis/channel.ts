// A member's two connections to Redis: one runs the script, and the other waits on the streams.

import { parseRecord, type StoredRecord } from "../remote/format.js";
import { Line } from "../remote/line.js";
import { READ, type Channel, type Mark, type Round } from "../remote/server.js";
import type { Adapter, Command, Connection } from "./clients/adapter.js";
import { SCRIPT, SCRIPT_SHA } from "./script.js";

/** A read returns at least this often, so that a dead connection shows. */
const BLOCK_MS = 1000;
const FIRST_COUNT = 16;

/** In the order that the script takes them. */
const KEY_NAMES = ["meta", "log", "snapshot", "previous", "draft", "members", "hints"] as const;
type Keys = Record<(typeof KEY_NAMES)[number], string>;

/** An element of a stream, as Redis returns it. */
type StreamItem = [id: Buffer, fields: Buffer[]];

const COMMANDS = 0;
const STREAMS = 1;

export class RedisChannel implements Channel {
  /** A step is small, so that it does not stall Redis. */
  readonly window = { steps: 64, stepBytes: 256 * 1024 };
  readonly idleReadsPerSecond = 250;
  private readonly keys: Keys;
  private readonly lines: Line[];
  private readonly connections: Connection[] = [];
  /** Redis limits a read by count, which is fitted to the sizes in the last read. */
  private count = FIRST_COUNT;

  constructor(
    private readonly adapter: Adapter,
    prefix: string,
    name: string,
    patienceMs: number,
  ) {
    // The name is the hash tag, which keeps a store in one slot of a Cluster.
    const tag = name.replace(/[%{}]/g, encodeURIComponent);
    this.keys = Object.fromEntries(KEY_NAMES.map((key) => [key, `${prefix}{${tag}}:${key}`])) as Keys;
    this.lines = [COMMANDS, STREAMS].map((n) => new Line(patienceMs, () => this.connections[n]?.close()));
  }

  open(): Promise<unknown> {
    const open = (line: Line, n: number): Promise<unknown> =>
      line.expect(() => (this.connections[n] = this.adapter.connection((error) => line.close(error))).open());
    return Promise.all(this.lines.map(open));
  }

  async exists(): Promise<boolean> {
    const { meta, log, snapshot } = this.keys;
    return Number(await this.send(COMMANDS, ["EXISTS", meta, log, snapshot])) > 0;
  }

  run(step: string, args: (string | Buffer)[]): Promise<unknown[]> {
    // Only a hello loads the script. To do so after NOSCRIPT would let later steps overtake the one that failed.
    const script: Command = step === "hello" ? ["EVAL", SCRIPT] : ["EVALSHA", SCRIPT_SHA];
    return this.send(COMMANDS, [...script, String(KEY_NAMES.length), ...Object.values(this.keys), step, ...args]);
  }

  async read(position: number): Promise<StoredRecord[]> {
    const command: Command = ["XRANGE", this.keys.log, `${position + 1}-0`, "+", "COUNT", String(this.count)];
    return this.parse(await this.send(STREAMS, command));
  }

  async wait({ position, hint }: Mark): Promise<Round> {
    const { keys, count } = this;
    const options = ["COUNT", String(count), "BLOCK", String(BLOCK_MS)];
    const command: Command = ["XREAD", ...options, "STREAMS", keys.log, keys.hints, `${position}-0`, `${hint}-0`];
    const streams = await this.send<[key: Buffer, items: StreamItem[]][] | null>(STREAMS, command);
    const itemsOf = (name: string): StreamItem[] => streams?.find(([key]) => key.toString() === name)?.[1] ?? [];
    const records = this.parse(itemsOf(keys.log));
    const hints = itemsOf(keys.hints).map(([id, [sender, bytes]]) => ({
      number: parseInt(id.toString()),
      sender: String(sender),
      hint: bytes!,
    }));
    return { records, hints, isFull: Math.max(records.length, hints.length) === count };
  }

  tick(ranMs: number): void {
    for (const line of this.lines) line.tick(ranMs);
  }

  close(cause?: unknown): void {
    for (const line of this.lines) line.close(cause);
  }

  private send<Reply>(n: number, command: Command): Promise<Reply> {
    return this.lines[n]!.expect(() => this.connections[n]!.send(this.keys.meta, command) as Promise<Reply>);
  }

  private parse(items: StreamItem[]): StoredRecord[] {
    const records = items.map(([id, [, header, , batch]]) =>
      parseRecord(parseInt(id.toString()), String(header), batch!),
    );
    if (records.length === 0) return records;
    const bytes = records.reduce((sum, { payload }) => sum + payload.length, 1);
    const fitting = Math.ceil((READ.bytes * records.length) / bytes);
    this.count = Math.min(fitting, Math.max(FIRST_COUNT, 4 * records.length), READ.records);
    return records;
  }
}
