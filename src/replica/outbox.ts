import type { StorageError } from "../api/errors.js";
import { replacesEntry } from "./effects.js";
import type { Goal, LogLink } from "./log-link.js";
import { BatchBuilder, Kind, type Operation, type Result } from "./operation.js";

/** A caller that waits. */
export interface Call {
  resolve(result: Result): void;
  reject(error: StorageError): void;
  /** When it began, by the watchdog's clock. */
  readonly sinceMs: number;
  done: boolean;
}

export class PendingBatch {
  readonly builder = new BatchBuilder();
  /** One for each operation that has a result, in order. */
  calls: Call[] = [];
  /** Operations that reads have to see. */
  writes = 0;
  unattended = 0;
  heapBytes = 0;
  sent = false;

  constructor(readonly counter: number) {}
}

interface Barrier {
  readonly id: number;
  readonly goal: Goal;
  readonly calls: Call[];
  /** The last batch written before it. */
  counter: number;
  stage: "waiting" | "asked" | "passed";
}

/** A batch is closed at about this size, so that a burst of writes is applied while it is still being sent. */
const BATCH_BYTES = 64 * 1024;

/** About what the heap holds for each of these, as measured on Node 20. A write's includes its share of a draft. */
const HEAP_BYTES = { batch: 600, operation: 176, call: 480, partialWrite: 500, segment: 48, tag: 300 };

function heapBytesOf(op: Operation, isCall: boolean): number {
  const { path, tags, seen } = op;
  let bytes = HEAP_BYTES.operation + (path.length - 1) * HEAP_BYTES.segment;
  // Once in the batch, and once in the draft.
  for (const segment of path) bytes += 2 * segment.length;
  if (tags) for (const tag of tags) bytes += HEAP_BYTES.tag + 2 * tag.length;
  if (seen) bytes += seen.length * HEAP_BYTES.tag;
  if (isCall) return bytes + HEAP_BYTES.call;
  return isWrite(op.kind) && (tags || !replacesEntry(op)) ? bytes + HEAP_BYTES.partialWrite : bytes;
}

export function isWrite(kind: Kind): boolean {
  return (kind >= Kind.Set && kind <= Kind.Evict) || kind === Kind.Invalidate;
}

/** What this handle has asked of the log and not had answered. It is all sent again after a reconnect. */
export class Outbox {
  /** Their counters follow `acknowledged` without a gap. */
  readonly batches: PendingBatch[] = [];
  acknowledged = 0;
  operations = 0;
  writes = 0;
  /** Operations that matter though nobody awaits them: writes and messages. */
  unattended = 0;
  /** The encoded size, which lies outside the heap. */
  bytes = 0;
  heapBytes = 0;
  calls = 0;
  /** The batch that new operations go into. */
  private open: PendingBatch | undefined;
  /** The counter of the last batch sent on this connection. */
  private sentThrough = 0;
  private barriers: Barrier[] = [];
  private lastBarrier = 0;

  get lastCounter(): number {
    return this.acknowledged + this.batches.length;
  }

  get hasUnaskedBarrier(): boolean {
    return this.barriers.at(-1)?.stage === "waiting";
  }

  add(op: Operation, call?: Call): void {
    if (this.open === undefined) this.batches.push((this.open = new PendingBatch(this.lastCounter + 1)));
    const { builder } = this.open;
    this.bytes -= builder.bytes;
    builder.add(op);
    this.bytes += builder.bytes;
    const heapBytes = heapBytesOf(op, call !== undefined) + (builder.count === 1 ? HEAP_BYTES.batch : 0);
    this.heapBytes += heapBytes;
    this.open.heapBytes += heapBytes;
    this.operations++;
    if (call) {
      this.calls++;
      this.open.calls.push(call);
    } else if (op.kind !== Kind.Release) {
      this.unattended++;
      this.open.unattended++;
    }
    if (isWrite(op.kind)) {
      this.writes++;
      this.open.writes++;
    }
  }

  /** Call between operations that may go in different batches. Returns whether it closed one. */
  closeIfFull(): boolean {
    if (this.open === undefined || this.open.builder.bytes < BATCH_BYTES) return false;
    this.closeBatch();
    return true;
  }

  closeBatch(): void {
    this.open = undefined;
  }

  addBarrier(goal: Goal, call: Call): void {
    let barrier = this.barriers.at(-1);
    if (barrier?.stage !== "waiting" || barrier.goal !== goal) {
      this.barriers.push((barrier = { id: ++this.lastBarrier, goal, calls: [], counter: 0, stage: "waiting" }));
    }
    barrier.counter = this.lastCounter;
    barrier.calls.push(call);
    this.calls++;
  }

  /** Makes the barriers wait for the batches added since, too. */
  extendBarriers(): void {
    for (const barrier of this.barriers) barrier.counter = this.lastCounter;
  }

  sendBatches(log: LogLink, fakedTime: number | undefined): void {
    this.closeBatch();
    this.sentThrough = Math.max(this.sentThrough, this.acknowledged);
    while (this.sentThrough < this.lastCounter) {
      const batch = this.batches[this.sentThrough++ - this.acknowledged]!;
      batch.sent = true;
      const onlyReleases = batch.unattended === 0 && batch.calls.length === 0;
      log.append(batch.counter, batch.builder.encode(this.acknowledged, fakedTime), onlyReleases);
    }
  }

  sendBarriers(log: LogLink): void {
    for (const barrier of this.barriers) {
      if (barrier.stage !== "waiting") continue;
      barrier.stage = "asked";
      log.barrier(barrier.id, barrier.goal);
    }
  }

  /** Takes all that is unanswered as not yet sent. */
  rewind(): void {
    this.sentThrough = 0;
    for (const barrier of this.barriers) if (barrier.stage === "asked") barrier.stage = "waiting";
  }

  /** The oldest batch is committed. */
  acknowledge(results: readonly Result[]): PendingBatch {
    const batch = this.batches.shift()!;
    if (batch === this.open) this.closeBatch();
    this.acknowledged = batch.counter;
    this.operations -= batch.builder.count;
    this.bytes -= batch.builder.bytes;
    this.heapBytes -= batch.heapBytes;
    this.writes -= batch.writes;
    this.unattended -= batch.unattended;
    batch.calls.forEach((call, i) => this.finish(call) && call.resolve(results[i] ?? null));
    if (this.barriers.length > 0) this.settleBarriers();
    return batch;
  }

  reached(id: number, error?: StorageError): void {
    const barrier = this.barriers.find((each) => each.id === id);
    if (barrier === undefined) return;
    if (error) this.reject(barrier.calls, error);
    barrier.stage = "passed";
    this.settleBarriers();
  }

  /** Rejects the calls that began by `sinceMs`. Their operations stay, and may yet be committed. */
  giveUp(sinceMs: number, error: (hasOperation: boolean) => StorageError): void {
    const overdue = (calls: Call[]): Call[] => calls.filter((call) => !call.done && call.sinceMs <= sinceMs);
    for (const batch of this.batches) for (const call of overdue(batch.calls)) this.reject([call], error(true));
    for (const barrier of this.barriers) for (const call of overdue(barrier.calls)) this.reject([call], error(false));
    this.barriers = this.barriers.filter((barrier) => barrier.calls.some((call) => !call.done));
  }

  /** Rejects the awaited calls in the batches that were, or were not, ever sent, and takes back their operations. */
  withdrawCalls(sent: boolean, error: StorageError): void {
    for (const batch of this.batches) {
      if (batch.sent !== sent) continue;
      this.reject(batch.calls, error);
      batch.calls = [];
      batch.builder.dropCalls();
    }
  }

  private settleBarriers(): void {
    this.barriers = this.barriers.filter(({ stage, counter, calls }) => {
      if (stage !== "passed" || counter > this.acknowledged) return true;
      for (const call of calls) if (this.finish(call)) call.resolve(null);
      return false;
    });
  }

  private reject(calls: Call[], error: StorageError): void {
    for (const call of calls) if (this.finish(call)) call.reject(error);
  }

  private finish(call: Call): boolean {
    if (call.done) return false;
    this.calls--;
    return (call.done = true);
  }
}
