// Decides when a member's appends may go into the log, and when its barriers are passed.

import { codeOf, type StorageError } from "../../api/errors.js";
import type { Member } from "../../log/driver.js";
import type { Timer } from "../../platform/clock.js";
import { Appender } from "./files/appender.js";
import { ioError } from "./files/folder.js";
import type { LogReader } from "./files/log-reader.js";
import type { LogSync } from "./files/log-sync.js";
import type { RecordKind } from "./files/record.js";
import { quietly, type Host } from "./host.js";

/** Writers wait when the log after the snapshot has this size, or `SNAPSHOTS_OF_LOG` times the snapshot's if more. */
const MAX_LOG_BYTES = 96 * 1024 * 1024;
const SNAPSHOTS_OF_LOG = 3;
/** An append to a removed file succeeds, so a writer looks for its segment if it has not for this long. */
const INSPECTION_MS = 1;
const RETRY_MS = { guard: 1, room: 20, disk: 250 };
/** How often an exiting thread, which has no timers, tries to get past another's append. */
const EXIT_ATTEMPTS = 1000;

/** What the writer needs of the other members. */
interface Others {
  /** Whether the manager is this handle, and has found that the files must be saved again. */
  readonly isWanting: boolean;
  /** Whether this handle is the only member, and is about to become the manager. */
  readonly awaitsRole: boolean;
  nudge(): void;
  share(error: StorageError): void;
}

interface Confirmation {
  readonly serial: number;
  readonly done: () => void;
}

export class LogWriter {
  private readonly appender: Appender;
  private confirmations: Confirmation[] = [];
  /** Whether the last read came to the end. A member that is behind might only append behind a seal. */
  private isAtEnd = false;
  private inspectedAt = -Infinity;
  private isUnsynced = false;
  private isFailing = false;
  /** Until it fires, nothing is written. */
  private pause: Timer | undefined;
  private poll: Timer | undefined;
  /** With `fsync: "always"`: the number of the last append that is on the disk. */
  private durable = 0;
  private syncing = false;
  private exiting = false;

  /** `logSync` is given if this handle's writes must be on the disk before they are acknowledged. */
  constructor(
    private readonly host: Host,
    private readonly member: Member,
    private readonly log: LogReader,
    private readonly others: Others,
    private readonly logSync: LogSync | undefined,
  ) {
    const { replica } = member;
    this.appender = new Appender(replica.id, () => replica.commitTime());
  }

  add(kind: RecordKind, counter: number, payload: Buffer, urgent: boolean): void {
    this.appender.add(kind, counter, payload, urgent);
    if (this.isAtEnd) this.write();
  }

  confirm(done: () => void): void {
    this.inspect();
    this.confirmations.push({ serial: this.appender.serial, done });
  }

  found(check: number): void {
    this.appender.found(check);
  }

  sealed(): void {
    this.appender.voided();
    this.isUnsynced = false;
  }

  beginRead(): void {
    this.isAtEnd = false;
  }

  /** Call when a read has come to the end of the log. Returns whether there is more to read now. */
  atEnd(): boolean {
    const { appender, log } = this;
    if (appender.hasWritten) {
      log.stop("an append is not in it: the file was cut, or its disk lets appends overwrite each other");
      return true;
    }
    this.isAtEnd = true;
    if (appender.hasQueued) this.write();
    if (appender.hasWritten || (log.isSuspect && !log.isRemoved)) return true;
    if (this.logSync && this.durable < appender.lastBatch) this.secure(this.logSync);
    if (this.confirmations.length > 0) this.pass();
    return false;
  }

  /** The replica has a new state, and will send again what that lacks. */
  clear(): void {
    const { appender } = this;
    appender.clear();
    this.confirmations = [];
    this.isUnsynced = false;
    // A batch of its own may have been in what was loaded.
    if (appender.serial > 0) appender.lastBatch = appender.serial;
  }

  tick(): void {
    const { log, host } = this;
    this.inspect();
    quietly(() => log.lookAtSnapshot());
    this.isUnsynced = log.place !== undefined && host.disk.exists(log.folder.unsynced(log.place.number));
  }

  exit(): void {
    this.exiting = true;
  }

  close(): void {
    this.pause?.cancel();
    this.poll?.cancel();
  }

  private inspect(): void {
    const now = this.host.clock.monotonic();
    if (now - this.inspectedAt < INSPECTION_MS) return;
    this.inspectedAt = now;
    quietly(() => this.log.inspect());
  }

  private readonly hasRoom = (): boolean => {
    const { log } = this;
    if (this.exiting) return true;
    const needsSnapshot = (): boolean =>
      log.awaitsRepair || log.logBytes > Math.max(MAX_LOG_BYTES, SNAPSHOTS_OF_LOG * log.label!.bytes);
    if (needsSnapshot()) quietly(() => log.lookAtSnapshot());
    return !(needsSnapshot() || log.isSuspect || this.isUnsynced || this.others.isWanting);
  };

  private write(attempts = EXIT_ATTEMPTS): void {
    const { appender, log, others } = this;
    const { segment } = log;
    if (segment === undefined || log.damage || (this.pause && !this.exiting)) return;
    this.inspect();
    const { size } = segment;
    try {
      appender.write(segment, this.hasRoom);
      this.isFailing = false;
      if (appender.hasQueued) this.poll ??= this.wakeAfter(RETRY_MS.room, () => (this.poll = undefined));
    } catch (cause) {
      // On Windows, another process is inside its append.
      const isBusy = codeOf(cause) === "EBUSY";
      if (isBusy && this.exiting && attempts > 0) {
        this.host.block(RETRY_MS.guard);
        return this.write(attempts - 1);
      }
      if (!isBusy) this.fail(cause);
      this.pause = this.wakeAfter(isBusy ? RETRY_MS.guard : RETRY_MS.disk, () => (this.pause = undefined));
    }
    if (segment.size !== size || appender.hasQueued) others.nudge();
  }

  private wakeAfter(ms: number, first: () => void): Timer {
    return this.host.clock.after(ms, () => {
      first();
      this.member.wake();
    });
  }

  private fail(cause: unknown): void {
    this.isFailing = true;
    this.member.replica.fault(ioError(cause));
    this.others.share(ioError(cause));
  }

  private secure(logSync: LogSync): void {
    if (this.syncing) return;
    this.syncing = true;
    const { lastBatch } = this.appender;
    const end = (): void => void (this.syncing = false);
    logSync.sync().then(
      () => {
        this.durable = lastBatch;
        end();
        this.member.wake();
      },
      (cause: unknown) => {
        this.fail(cause);
        this.wakeAfter(RETRY_MS.disk, end);
      },
    );
  }

  private pass(): void {
    const { appender, confirmations } = this;
    if (this.others.awaitsRole && !this.isFailing) return;
    // A member that only reads need not wait for a disk that takes no renewal or sweep.
    const isPassed = ({ serial }: Confirmation): boolean =>
      appender.hasDone(serial, this.isFailing) &&
      (!this.logSync || this.durable >= Math.min(serial, appender.lastBatch));
    let count = 0;
    while (count < confirmations.length && isPassed(confirmations[count]!)) count++;
    for (const { done } of confirmations.splice(0, count)) done();
  }
}
