// The smallest driver: the log is an array, which the handles of one thread share.

import type { Driver, Member, Progress, Reader, Saved } from "../../log/driver.js";
import type { Clock } from "../../platform/clock.js";
import type { LogRecord } from "../../replica/log-link.js";
import { Capture, emptyState } from "../../replica/snapshot.js";
import type { State } from "../../replica/state.js";

function snapshotOf(state: State): { position: number; version: number; bytes: number; chunks: Buffer[] } {
  const capture = new Capture(state);
  const chunks: Buffer[] = [];
  for (let chunk = capture.next(); chunk; chunk = capture.next()) chunks.push(chunk);
  const bytes = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  return { position: capture.position, version: capture.version, bytes, chunks };
}

export class MemoryStore {
  snapshot: ReturnType<typeof snapshotOf>;
  /** The records after the position `base`. */
  records: LogRecord[] = [];
  base = 0;
  logBytes = 0;
  term = 1;
  /** Oldest first. The oldest holds the lease. */
  readonly drivers: MemoryDriver[] = [];

  constructor(origin: string) {
    this.snapshot = snapshotOf(emptyState(origin));
  }
}

export class MemoryDriver implements Driver {
  readonly isDirect = true;
  readonly isLogDurable = true;
  readonly isReady = true;
  readonly forgetMs = Infinity;
  /** The position of the last record read, or -1 before the snapshot. */
  private position = -1;
  private chunks: Buffer[] = [];
  private confirmations: (() => void)[] = [];
  private isWoken = false;

  constructor(
    private readonly store: MemoryStore,
    private readonly member: Member,
    private readonly clock: Clock,
    private readonly onDeserted: () => void,
  ) {
    store.drivers.push(this);
  }

  get term(): number {
    return this.store.drivers[0] === this ? this.store.term : 0;
  }

  get saved(): Saved {
    const { snapshot, logBytes } = this.store;
    return {
      position: snapshot.position,
      version: snapshot.version,
      bytes: snapshot.bytes,
      logBytes,
      isWanting: false,
    };
  }

  append(counter: number, payload: Buffer): void {
    const { store } = this;
    const { replica } = this.member;
    const position = store.base + store.records.length + 1;
    store.records.push({ position, term: 0, time: replica.commitTime(), member: replica.id, counter, payload });
    store.logBytes += payload.length + 128;
    for (const other of store.drivers) if (other !== this) other.wakeSoon();
  }

  read(reader: Reader): Progress {
    const { store } = this;
    if (this.position < store.base) {
      reader.restart(false);
      this.chunks = store.snapshot.chunks.toReversed();
      this.position = store.snapshot.position;
    }
    for (let chunk; (chunk = this.chunks.pop());) {
      reader.chunk(chunk);
      if (!reader.spent(chunk.length)) return "more";
    }
    for (let record; (record = store.records[this.position - store.base]);) {
      this.position++;
      reader.record(record);
      if (!reader.spent(record.payload.length)) return "more";
    }
    for (const done of this.confirmations.splice(0)) done();
    return "end";
  }

  confirm(done: () => void): void {
    this.confirmations.push(done);
  }

  unreadBytes(): number {
    return 0;
  }

  hint(hint: Buffer): void {
    const others = this.store.drivers.filter((other) => other !== this);
    void Promise.resolve().then(() => others.forEach(({ member }) => member.replica.hinted(hint)));
  }

  save(): Promise<void> {
    const { store } = this;
    const { state } = this.member.replica;
    if (state.position > store.snapshot.position) Object.assign(store, { snapshot: snapshotOf(state), logBytes: 0 });
    return Promise.resolve();
  }

  trim(): Promise<void> {
    const { store } = this;
    const needed = store.drivers.filter(({ position }) => position >= store.base).map(({ position }) => position);
    store.base += store.records.splice(0, Math.min(store.snapshot.position, ...needed) - store.base).length;
    return Promise.resolve();
  }

  silentMs(): number {
    return 0;
  }

  lifeOf({ id }: { id: string }): "alive" | "dead" {
    return this.store.drivers.some(({ member }) => member.replica.id === id) ? "alive" : "dead";
  }

  tick(): void {}

  close(): Promise<void> {
    const { store } = this;
    if (this.term > 0) store.term++;
    store.drivers.splice(store.drivers.indexOf(this), 1);
    if (store.drivers.length > 0) store.drivers[0]!.wakeSoon();
    else this.onDeserted();
    return Promise.resolve();
  }

  private wakeSoon(): void {
    if (this.isWoken) return;
    this.isWoken = true;
    this.clock.soon(() => {
      this.isWoken = false;
      this.member.wake();
    });
  }
}
