import type { LogRecord } from "../backend.js";
import { parseRecord, type Cursor, type Keys, type StreamItem } from "./format.js";
import type { Line } from "./line.js";

/** A read returns at least this often, so that a dead connection shows. */
const BLOCK_MS = 1000;
/** Redis limits a read by count, which is fitted to the last read to come to about this size. */
const READ_BYTES = 1024 * 1024;
const READ_COUNT = { first: 16, most: 1024 };

/** Who is given the records. `cursor` moves with them. */
export interface Follower {
  cursor: Cursor | undefined;
  forked: boolean;
}

export interface Round {
  readonly records: StreamItem[];
  readonly hints: StreamItem[];
}

/** Applies records for as long as each follows the last. If one does not, returns why. */
export function follow(
  follower: Follower,
  items: StreamItem[],
  apply: (record: LogRecord) => unknown,
): string | undefined {
  for (const item of items) {
    const record = parseRecord(item);
    const { position, bytes, era, fingerprint } = record;
    if (position !== follower.cursor!.position + 1) return "the log was trimmed past this member";
    if (record.follows !== follower.cursor!.fingerprint) {
      follower.forked = true;
      return "the log has forked";
    }
    follower.cursor = { position, bytes, era, fingerprint };
    apply(record);
  }
  return undefined;
}

/** Reads the streams, on the connection that may block. */
export class Tail {
  private count = READ_COUNT.first;

  constructor(
    private readonly line: Line,
    private readonly keys: Keys,
  ) {}

  /** Some of the records after `position`; none at the end of the log. */
  async read(position: number): Promise<StreamItem[]> {
    const command = ["XRANGE", this.keys.log, `${position + 1}-0`, "+", "COUNT", String(this.count)] as const;
    return this.measure((await this.line.send([...command])) as StreamItem[]);
  }

  /** Waits a while for records after `position`, or hints after `hint`. */
  async wait(position: number, hint: number): Promise<Round> {
    const { log, hints } = this.keys;
    const options = ["COUNT", String(this.count), "BLOCK", String(BLOCK_MS)];
    const reply = await this.line.send(["XREAD", ...options, "STREAMS", log, hints, `${position}-0`, `${hint}-0`]);
    const streams = (reply ?? []) as [key: Buffer, items: StreamItem[]][];
    const itemsOf = (name: string): StreamItem[] => streams.find(([key]) => key.toString() === name)?.[1] ?? [];
    return { records: this.measure(itemsOf(log)), hints: itemsOf(hints) };
  }

  private measure(items: StreamItem[]): StreamItem[] {
    if (items.length === 0) return items;
    const bytes = items.reduce((sum, [, fields]) => sum + (fields[3]?.length ?? 0), 1);
    const fitting = Math.ceil((READ_BYTES * items.length) / bytes);
    this.count = Math.min(fitting, Math.max(READ_COUNT.first, 4 * items.length), READ_COUNT.most);
    return items;
  }
}
