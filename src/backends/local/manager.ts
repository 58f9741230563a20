import { nextTurn, ticker, type Timer } from "../../platform/clock.js";
import { numberFromWire } from "../../data/bytes.js";
import type { StorageError } from "../../api/errors.js";
import { Goal, type Log, type LogSettings, type Subscriber } from "../backend.js";
import { Archivist } from "./archivist.js";
import { Committer, type Group } from "./committer.js";
import type { Seat } from "./election/seat.js";
import { ioError } from "./files/folder.js";
import { Follower, type Hello } from "./follower.js";
import { encodeFrame, type Frame } from "./files/frame.js";
import type { Host } from "./host.js";
import type { Journal } from "./journal.js";
import type { Lobby, Server, Visitor } from "./lobby.js";
import { Pacer } from "./pacer.js";
import { errorFields, Type } from "./ipc/protocol.js";
import { Reaper } from "./reaper.js";
import { recover } from "./recovery.js";

export const TICK_MS = 250;
/** A process has closed its sockets a moment before it counts as dead. */
const SECOND_LOOKS_MS = [2, 20];

/** The part of a log that a manager or a link to one provides. */
export type Sender = Pick<Log, "append" | "barrier" | "hint">;

export interface Office {
  readonly host: Host;
  readonly seat: Seat;
  readonly lobby: Lobby;
  readonly subscriber: Subscriber;
  readonly settings: LogSettings;
  /** A guest gives the role up as soon as a real member comes. */
  readonly guest: boolean;
  readonly leftOver: boolean;
}

/** One term of one manager. Its own handle's replica is the state that it snapshots and hands to joiners. */
export class Manager implements Sender, Server {
  /** Resolves when the term is over, for whatever reason. */
  readonly ended: Promise<void>;
  private end!: () => void;
  private stopped = false;
  /** Long work has moved since the last tick. */
  private working = false;
  private fault: StorageError | undefined;
  private readonly timer: Timer;
  private readonly followers = new Map<string, Follower>();
  // Set by `start`.
  private journal: Journal | undefined;
  private committer!: Committer;
  private archivist: Archivist | undefined;
  private reaper!: Reaper;
  private pacer!: Pacer;

  constructor(private readonly office: Office) {
    this.ended = new Promise((resolve) => (this.end = resolve));
    const tickMs = Math.min(TICK_MS, office.settings.gcInterval);
    this.timer = ticker(office.host.clock, tickMs, (ranMs) => this.tick(ranMs));
  }

  /** Recovers the store. */
  async start(): Promise<void> {
    const { host, seat, subscriber, settings, leftOver } = this.office;
    const { pause } = this;
    const { journal, saved } = await recover({ host, seat, subscriber, pause, leftOver });
    this.journal = journal;
    const failed = (error: unknown): void => this.failed(error);
    const committer = (this.committer = new Committer(host.clock, seat, journal, subscriber, {
      committed: (group) => this.committed(group),
      failed,
      deposed: () => this.stop(),
    }));
    const needed = (): number => this.needed();
    this.archivist = new Archivist(
      { host, seat, journal, committer, subscriber, settings, pause, needed, failed },
      saved,
    );
    this.reaper = new Reaper(host, subscriber, committer, (member) => this.followers.has(member));
    this.pacer = new Pacer(host.clock, committer, this.followers);
    if (this.stopped) committer.stop();
  }

  /** Opens for members, once this handle's own replica is connected. */
  serve(): void {
    if (this.stopped) return;
    this.reaper.tick(0);
    this.office.lobby.serveWith(this);
  }

  stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    this.timer.cancel();
    if (this.archivist) this.committer.stop();
    this.office.lobby.serveWith(undefined);
    for (const follower of this.followers.values()) follower.halt();
    this.end();
  }

  /** Gives up the seat and the files. The connections are the caller's to close. */
  async vacate(closing: boolean): Promise<void> {
    this.stop();
    await this.archivist?.idle();
    if (closing && this.office.lobby.size === 0) await this.archivist?.tidyUp();
    this.journal?.close();
    this.office.seat.resign();
  }

  // From this handle.

  append(counter: number, payload: Buffer): void {
    const { subscriber, settings } = this.office;
    this.committer.submit({
      member: subscriber.id,
      counter,
      payload,
      durable: counter > 0 && settings.fsync === "always",
    });
  }

  barrier(id: number, goal: Goal): void {
    const { subscriber } = this.office;
    this.pass(subscriber.id, goal, (error) => subscriber.reached(id, error));
  }

  hint(hint: Buffer, from?: Follower): void {
    const frame = encodeFrame([Type.Hint], hint);
    for (const follower of this.followers.values()) if (follower !== from) follower.tell(frame);
  }

  // From the others.

  admit(visitor: Visitor, hello: Hello): void {
    const { host, subscriber, lobby, guest } = this.office;
    const { wire } = visitor;
    if (guest && !hello.guest) return this.stop();
    lobby.dropOthers(visitor);
    visitor.follower = new Follower(hello, wire, host.clock, this.journal!, subscriber);
    this.followers.set(hello.member, visitor.follower);
    if (this.fault) wire.send([Type.Fault, ...errorFields(this.fault)]);
  }

  received(follower: Follower, { head, payload }: Frame): void {
    const { subscriber } = this.office;
    const { member, durable } = follower.hello;
    this.reaper.heard(member);
    if (head[0] === Type.Batch) {
      const counter = numberFromWire(head[1]);
      this.committer.submit({ member, counter, payload, durable: durable && counter > 0 });
    } else if (head[0] === Type.Barrier) {
      const id = numberFromWire(head[1]);
      const goal = numberFromWire(head[2]) as Goal;
      if (!Object.values(Goal).includes(goal)) throw new Error("an unknown goal");
      this.pass(member, goal, (error) => {
        follower.flush();
        follower.wire.send([Type.Reached, id, subscriber.state.position, ...errorFields(error)]);
      });
    } else if (head[0] === Type.Hint) {
      this.hint(payload, follower);
      subscriber.hinted(payload);
    } else if (head[0] !== Type.Heartbeat) {
      throw new Error("an unexpected frame");
    }
  }

  heard(member: string): void {
    this.reaper.heard(member);
  }

  gone(follower: Follower): void {
    const { member } = follower.hello;
    this.followers.delete(member);
    if (!this.office.subscriber.state.roster.members.has(member)) return;
    for (const ms of SECOND_LOOKS_MS) this.office.host.clock.after(ms, () => this.stopped || this.reaper.bury(member));
  }

  private pass(member: string, goal: Goal, answer: (error?: StorageError) => void): void {
    this.committer.submit((inOrder) => {
      // An answer renews a member's locks, so it must not overtake that member's suspension.
      if (!inOrder && this.reaper.condemned.has(member)) return false;
      if (goal === Goal.Sync) return answer();
      if (!inOrder) return this.fault ? answer(this.fault) : false;
      // A failure that comes of being deposed is not passed on: the member asks the successor.
      this.archivist!.reach(goal).then(
        () => this.stillInOffice() && answer(),
        (error) => this.stillInOffice() && answer(ioError(error)),
      );
    });
  }

  private committed(group: Group): void {
    this.fault = undefined;
    const mayHold = this.pacer.mayHold(group);
    for (const follower of this.followers.values()) follower.offer(group, mayHold);
    for (const record of group.records) this.office.subscriber.apply(record);
    this.archivist!.grew();
  }

  private failed(error: unknown): void {
    if (!this.stillInOffice()) return;
    this.fault = ioError(error);
    this.office.subscriber.fault(this.fault);
    const frame = encodeFrame([Type.Fault, ...errorFields(this.fault)]);
    for (const follower of this.followers.values()) follower.tell(frame);
  }

  private stillInOffice(): boolean {
    if (!this.stopped && !this.office.seat.posted()) this.stop();
    return !this.stopped;
  }

  /** A member that has not yet come back after a change of manager may need any of the log. */
  private needed(): number {
    const { subscriber } = this.office;
    const away = subscriber.state.roster.active().some(({ id }) => id !== subscriber.id && !this.followers.has(id));
    return away ? 0 : Math.min(...Array.from(this.followers.values(), (follower) => follower.delivered));
  }

  private readonly pause = async (): Promise<void> => {
    this.working = true;
    this.office.subscriber.progressed();
    await nextTurn(this.office.host.clock);
    if (this.stopped) throw new Error("no longer the manager");
  };

  private tick(ranMs: number): void {
    const { seat, lobby } = this.office;
    if (!this.stillInOffice()) return;
    seat.listener.mend();
    lobby.tick(ranMs, this.working);
    this.working = false;
    if (!this.archivist) return;
    this.reaper.tick(ranMs);
    this.archivist.tick(ranMs);
    this.committer.retry();
    for (const follower of this.followers.values()) follower.resume();
  }
}
