// Where what a link fetches meets the log's `read`, which may not wait. It outlasts the links, and so it is also what
// knows how far the replica has followed which history.

import { messageOf } from "../../api/errors.js";
import type { Progress, Reader } from "../../log/driver.js";
import { decodeHead } from "../../replica/snapshot.js";
import { Unreadable } from "./faults.js";
import { unseal, type Cursor, type Label, type StoredRecord } from "./format.js";

/** Gives a reader the next piece, and returns its size; or nothing when there is no more. */
type Delivery = (reader: Reader) => number | undefined;

export class Feed {
  /** Of the replica's state. */
  cursor: Cursor | undefined;
  /** Of a state that is being loaded, or whose load was broken off. */
  loading: Cursor | undefined;
  build = "";
  /** A record was seen that does not follow the one before. */
  forked = false;
  private task: { deliver: Delivery; resolve(): void; reject(cause: unknown): void } | undefined;

  constructor(private readonly wake: () => void) {}

  get place(): Cursor | undefined {
    return this.loading ?? this.cursor;
  }

  read(reader: Reader): Progress {
    const { task } = this;
    try {
      for (let bytes; task && task === this.task && (bytes = task.deliver(reader)) !== undefined;) {
        if (!reader.spent(bytes)) return "more";
      }
      task?.resolve();
    } catch (cause) {
      task?.reject(cause);
    }
    this.task = undefined;
    return this.loading || !this.cursor ? "waiting" : "end";
  }

  /** Drops what has not been read. */
  cancel(cause: unknown): void {
    this.task?.reject(cause);
    this.task = undefined;
  }

  beginLoad({ cursor }: Label, lost: boolean): Promise<void> {
    this.loading = cursor;
    return this.hand((reader) => void reader.restart(lost));
  }

  /** `from` is the number of the first of these chunks. */
  chunks(label: Label, from: number, sealed: Buffer[]): Promise<void> {
    let taken = 0;
    return this.hand((reader) => {
      try {
        if (sealed.length === 0) throw new Error("it ends early");
        if (taken === sealed.length) return undefined;
        const number = from + taken;
        const chunk = unseal(sealed[taken++]!);
        const isMisplaced = number === 0 && decodeHead(chunk).position !== label.cursor.position;
        if (isMisplaced || (chunk.length === 0) !== (number === label.chunks - 1)) {
          throw new Error("it does not match its label");
        }
        reader.chunk(chunk);
        return chunk.length;
      } catch (cause) {
        throw new Unreadable(`its snapshot cannot be read (${messageOf(cause)})`, { cause });
      }
    });
  }

  /** The loaded state takes the place of the replica's. */
  endLoad(): Promise<void> {
    return this.hand(() => void Object.assign(this, { cursor: this.loading, loading: undefined, forked: false }));
  }

  /** Hands over records for as long as each follows the last. If one does not, returns why. */
  async records(records: StoredRecord[]): Promise<"trimmed" | "forked" | undefined> {
    let taken = 0;
    let gap: "trimmed" | "forked" | undefined;
    await this.hand((reader) => {
      const record = records[taken++];
      if (record === undefined) return undefined;
      const last = this.place!;
      if (record.position !== last.position + 1) return void (gap = "trimmed");
      if (record.follows !== last.fingerprint) return void (gap = "forked");
      const { position, bytes, era, fingerprint } = record;
      this[this.loading ? "loading" : "cursor"] = { position, bytes, era, fingerprint };
      reader.record(record);
      return record.payload.length;
    });
    this.forked ||= gap === "forked" && !this.loading;
    return gap;
  }

  private hand(deliver: Delivery): Promise<void> {
    return new Promise((resolve, reject) => {
      this.task = { deliver, resolve, reject };
      this.wake();
    });
  }
}
