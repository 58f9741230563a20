// One term of a local manager. It only keeps house: it broadcasts, syncs the log, watches over the files and writes
// snapshots. Members append without it.

import type { StorageError } from "../../api/errors.js";
import type { Member } from "../../log/driver.js";
import { Goal } from "../../replica/log-link.js";
import type { Term } from "./election/election.js";
import type { Seat } from "./election/seat.js";
import { ioError, isDamage } from "./files/folder.js";
import { needsSaving, setAside, verifyLog } from "./files/inspection.js";
import type { LogReader } from "./files/log-reader.js";
import type { LogSync } from "./files/log-sync.js";
import { SnapshotWriter } from "./files/snapshot-writer.js";
import { quietly, type Host } from "./host.js";
import { Broadcast } from "./ipc/broadcast.js";
import type { Hub } from "./ipc/hub.js";
import { errorFields, Type } from "./ipc/protocol.js";

const SYNC_MS = 1000;
/** A process has closed its sockets a moment before it counts as dead. */
const SECOND_LOOKS_MS = [2, 20];

export interface ManagerParts {
  readonly host: Host;
  readonly seat: Seat;
  readonly hub: Hub;
  readonly log: LogReader;
  readonly logSync: LogSync;
  readonly member: Member;
  /** A guest gives the role up as soon as a real member comes. */
  readonly isGuest: boolean;
}

export class Manager implements Term {
  readonly ended: Promise<void>;
  readonly writer: SnapshotWriter;
  readonly broadcast: Broadcast;
  readonly hub: Hub;
  /** The files cannot be trusted until a new snapshot is written. */
  isWanting = false;
  private end!: () => void;
  private stopped = false;
  private saving = false;
  private sinceSyncMs = 0;
  private ranMs = 0;
  private readonly heardAtMs = new Map<string, number>();

  constructor(private readonly parts: ManagerParts) {
    const { host, seat, hub, log, logSync, member, isGuest } = parts;
    const { replica } = member;
    this.ended = new Promise((resolve) => (this.end = resolve));
    this.hub = hub;
    this.writer = new SnapshotWriter(host, seat, log, logSync, member);
    this.broadcast = new Broadcast(host.clock, log, hub.peers, () => member.wake());
    hub.events = {
      greeted: (byGuest) => void (isGuest && !byGuest && this.stop()),
      heard: (id) => void this.heardAtMs.set(id, this.ranMs),
      nudged: () => this.broadcast.nudged(),
      requested: (goal, answer) => this.request(goal, answer),
      hinted: (hint) => replica.hinted(hint),
      fault: (error) => replica.fault(error),
      gone: (id) => SECOND_LOOKS_MS.forEach((ms) => host.clock.after(ms, () => this.bury(id))),
    };
    this.inspect(replica.hasJoined);
  }

  /** 0 once it is over. */
  get term(): number {
    const { seat, member } = this.parts;
    if (member.replica.state.term > seat.term) this.stop();
    return this.stopped ? 0 : seat.term;
  }

  silentMs(member: string): number {
    if (!this.heardAtMs.has(member)) this.heardAtMs.set(member, this.ranMs);
    return this.ranMs - this.heardAtMs.get(member)!;
  }

  /** A failure that comes of being deposed is not passed on: the member asks the successor. */
  request(goal: Goal, answer: (error?: StorageError) => void): void {
    this.parts.member.reach(goal).then(
      () => this.isInOffice() && answer(),
      (error) => this.isInOffice() && answer(ioError(error)),
    );
  }

  async save(goal: Goal): Promise<void> {
    this.saving = true;
    try {
      await this.writer.save(goal, this.isWanting);
      this.isWanting = false;
    } catch (error) {
      if (this.isInOffice() && goal === Goal.Sync) this.share(ioError(error));
      throw ioError(error);
    } finally {
      this.saving = false;
    }
    // Members that are stuck, or wait for room, go on from here.
    this.hub.tell([Type.Records, "", 0]);
    this.parts.member.wake();
  }

  async trim(purge: boolean): Promise<void> {
    const { replica } = this.parts.member;
    const { peers } = this.hub;
    // A member that has not yet come back after a change of manager may need any of the log.
    const away = replica.state.roster.active().some(({ id }) => id !== replica.id && !peers.has(id));
    const needed = away ? 0 : Math.min(...Array.from(peers.values(), ({ segment }) => segment));
    await this.writer.trim(this.hasLeftAlone ? Infinity : needed, purge).catch((error: unknown) => {
      if (this.isInOffice()) throw ioError(error);
    });
  }

  inspect(closely = false): void {
    const { host, seat, log, member } = this.parts;
    if (this.isWanting || this.saving || (log.isLoading && !log.isStuck)) return;
    try {
      this.isWanting = log.isLoading || needsSaving(host.disk, log);
      if (closely && !this.isWanting) verifyLog(host.disk, log);
    } catch (error) {
      // A file that cannot be read just now is no reason to replace it.
      if (!isDamage(error) || !this.isInOffice()) return;
      this.isWanting = true;
      // A file that was removed is made good without a word.
      if (host.disk.exists(error.file)) member.replica.fault(setAside(host.disk, log.folder, error, seat.term));
    }
  }

  tick(ranMs: number): void {
    const { seat, log, logSync, member } = this.parts;
    if (!this.isInOffice()) return;
    this.ranMs += ranMs;
    for (const id of this.heardAtMs.keys()) if (!member.replica.state.roster.members.has(id)) this.heardAtMs.delete(id);
    seat.listener?.mend();
    this.hub.tick(ranMs, this.writer.working);
    this.writer.working = false;
    this.inspect();
    if ((this.sinceSyncMs += ranMs) < SYNC_MS - ranMs || !logSync.isDirty || this.isWanting) return;
    this.sinceSyncMs = 0;
    const { segment } = log;
    logSync.sync().catch((cause: unknown) => {
      if (!this.isInOffice()) return;
      let wasRemoved = false;
      quietly(() => (wasRemoved = segment!.inspect() === "gone"));
      if (!wasRemoved) {
        member.replica.fault(ioError(cause));
        this.share(ioError(cause));
      }
      this.inspect();
    });
  }

  /** Tells the others of a fault. */
  share(error: StorageError): void {
    this.hub.tell([Type.Fault, ...errorFields(error)]);
  }

  isInOffice(): boolean {
    if (!this.stopped && !this.parts.seat.posted()) this.stop();
    return !this.stopped;
  }

  stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    this.hub.events = undefined;
    this.writer.stop();
    this.broadcast.stop();
    this.end();
  }

  /** The connections are the caller's to close. */
  async vacate(closing: boolean): Promise<void> {
    const { seat, log } = this.parts;
    await this.writer.idle;
    const isLast = closing && this.hasLeftAlone && this.hub.peers.size === 0 && log.segment === undefined;
    // What is left after a failure is a store like any other.
    if (isLast)
      await this.writer
        .trim(Infinity, false)
        .then(() => this.writer.removeDestroyed())
        .catch(() => {});
    seat.resign();
    if (isLast) quietly(() => seat.removeFolder());
  }

  private get hasLeftAlone(): boolean {
    return this.parts.member.replica.state.roster.members.size === 0;
  }

  private bury(id: string): void {
    const { member } = this.parts;
    if (!this.stopped && member.replica.state.roster.members.has(id)) void member.reach(Goal.Sync);
  }
}
