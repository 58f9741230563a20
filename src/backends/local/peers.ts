// A member's dealings with the others, none of which a write waits for: the election, waking each other, requests for
// snapshots, and settling who saves the store again when its files fail.

import { StorageError } from "../../api/errors.js";
import { Postponed, type Member } from "../../log/driver.js";
import type { Goal, Reporter } from "../../replica/log-link.js";
import { Election } from "./election/election.js";
import { livingIncumbent } from "./election/seat.js";
import type { Damage } from "./files/folder.js";
import type { LogReader } from "./files/log-reader.js";
import type { LogSync } from "./files/log-sync.js";
import { STAND_BACK_MS } from "./files/opening.js";
import type { Segment } from "./files/segment.js";
import { leaveNote, readNotes } from "./files/stuck-notes.js";
import { quietly, type Connection, type Host, type Site } from "./host.js";
import { NUDGE_MS } from "./ipc/broadcast.js";
import { ManagerLink } from "./ipc/manager-link.js";
import { errorFields, Type } from "./ipc/protocol.js";
import { Manager } from "./manager.js";

const HEARTBEAT_MS = 500;

interface Request {
  readonly goal: Goal;
  readonly answer: (error?: StorageError) => void;
  /** How long there has been no manager to ask. */
  unheardMs: number;
}

export class Peers {
  readonly election: Election;
  private latest: Manager | undefined;
  private readonly replica: Reporter;
  /** What has been asked of the manager, and is asked again of each successor. */
  private readonly requests = new Set<Request>();
  private isListening = false;
  private watched: { segment: Segment; stop(): void } | undefined;
  private nudgedAt = -Infinity;
  private sinceStatusMs = 0;
  /** Since when this member cannot read on, or has a segment that others cannot find. */
  private stuckSince: number | undefined;
  private closed = false;

  constructor(
    private readonly host: Host,
    site: Site,
    private readonly member: Member,
    private readonly log: LogReader,
    logSync: LogSync,
    private readonly isGuest: boolean,
    private readonly timeoutMs: number,
  ) {
    this.replica = member.replica;
    this.election = new Election(
      host,
      member.replica,
      {
        prepare: () => void site.prepare(),
        mayLead: () => this.mayLead(),
        lead: (seat, hub) => {
          const manager = (this.latest = new Manager({ host, seat, hub, log, logSync, member, isGuest }));
          void Promise.resolve().then(() => this.requests.forEach(({ goal, answer }) => manager.request(goal, answer)));
          return manager;
        },
        follow: (connection) => this.follow(connection),
        changed: () => member.wake(),
      },
      isGuest,
    );
  }

  /** This handle's term, while it is the manager. */
  get manager(): Manager | undefined {
    return this.latest?.term ? this.latest : undefined;
  }

  get isSettled(): boolean {
    return this.election.isSettled && this.host.network.isUsable;
  }

  get isWanting(): boolean {
    return this.manager?.isWanting ?? false;
  }

  get awaitsRole(): boolean {
    const { host, replica, election } = this;
    const { roster } = replica.state;
    if (roster.manager === replica.id || (roster.manager !== "" && election.link)) return false;
    if (this.isGuest || election.isFailing || !roster.members.has(replica.id)) return false;
    if (this.manager) return true;
    if (roster.active().some(({ id, profile }) => id !== replica.id && host.probe(profile.presence) !== "dead"))
      return false;
    let isVacant = false;
    quietly(() => (isVacant = livingIncumbent(host, this.log.folder) === undefined));
    return isVacant;
  }

  asManager(task: (manager: Manager) => Promise<void>): Promise<void> {
    const { manager } = this;
    return manager
      ? task(manager)
      : Promise.reject(new StorageError("ERR_IO", "This handle is no longer the manager."));
  }

  request(goal: Goal): Promise<void> {
    return new Promise((resolve, reject) => {
      const answer = (error?: StorageError): void => {
        this.requests.delete(request);
        if (error) reject(error);
        else resolve();
      };
      const request = { goal, answer, unheardMs: 0 };
      this.requests.add(request);
      (this.manager ?? this.election.link)?.request(goal, answer);
    });
  }

  nudge(): void {
    const { link } = this.election;
    const now = link ? this.host.clock.monotonic() : -Infinity;
    if (link === undefined || now - this.nudgedAt < NUDGE_MS) return;
    this.nudgedAt = now;
    link.tell([Type.Nudge]);
  }

  hint(hint: Buffer): void {
    (this.manager?.hub ?? this.election.link)?.tell([Type.Hint], hint);
  }

  share(error: StorageError): void {
    (this.manager?.hub ?? this.election.link)?.tell([Type.Fault, ...errorFields(error)]);
  }

  /** A member that waits watches the segment itself, so that a busy manager delays nobody. */
  listen(on: boolean): void {
    const segment = on && !this.closed ? this.log.segment : undefined;
    if (on !== this.isListening) {
      this.isListening = on;
      this.sendStatus(this.election.link);
    }
    if (segment === this.watched?.segment) return;
    this.watched?.stop();
    this.watched = segment && { segment, stop: this.host.disk.watch(segment.path, () => this.member.wake()) };
    // What was appended before the watch began has woken nobody.
    if (segment) this.host.clock.soon(() => this.member.wake());
  }

  /** Call when a read has come to the end of the log. */
  readToEnd(): void {
    const { log } = this;
    this.election.start(log.folder);
    if (this.isListening) this.listen(true);
    const { manager } = this;
    manager?.broadcast.advanced();
    if (!log.isRemoved) return void (this.stuckSince = undefined);
    manager?.inspect();
    const now = this.host.clock.monotonic();
    // A manager that has not noticed by now reads another log.
    if (now - (this.stuckSince ??= now) >= STAND_BACK_MS && !manager) this.leaveNote(log.place!.number);
  }

  /** This member cannot read on. Throws, with the damage if no running member can make it good. */
  stuck(damage: Damage): never {
    const { host, log, replica } = this;
    let isMendable = replica.hasJoined;
    quietly(() => (isMendable ||= livingIncumbent(host, log.folder) !== undefined));
    if (!isMendable) throw damage;
    this.stuckSince ??= host.clock.monotonic();
    const mayLead = this.mayLead();
    if (!(mayLead && this.manager)) this.leaveNote(log.damagedAt, damage);
    if (mayLead) this.manager?.inspect();
    else this.manager?.stop();
    throw new Postponed(damage);
  }

  tick(ranMs: number): void {
    this.latest?.tick(ranMs);
    this.election.tick(ranMs);
    this.timeRequests(ranMs);
    if ((this.sinceStatusMs += ranMs) >= HEARTBEAT_MS - ranMs / 2) this.sendStatus(this.election.link);
  }

  async close(): Promise<void> {
    this.closed = true;
    this.listen(false);
    await this.election.close();
  }

  /** Writes go on without a manager, and would pass for progress towards what only a manager can do. */
  private timeRequests(ranMs: number): void {
    const { link, obstacle } = this.election;
    if (this.manager || link) return;
    if (obstacle) this.replica.postponed(obstacle);
    for (const request of this.requests) {
      if ((request.unheardMs += ranMs) < this.timeoutMs + ranMs) continue;
      const message = `The store has had no manager for ${this.timeoutMs} ms. ${obstacle?.message ?? "Try again."}`;
      request.answer(new StorageError("ERR_TIMEOUT", message, obstacle && { cause: obstacle }));
    }
  }

  /** Of members that are stuck, the one that has read the most leads, after the others have had their chance. */
  private mayLead(): boolean {
    const { host, log, replica } = this;
    if (!log.isStuck) return !log.isLoading || !replica.state.roster.members.has(replica.id);
    if (!replica.hasJoined) return false;
    if (this.manager?.isWanting) return true;
    const { position, roster } = replica.state;
    const lives = (presence: string): boolean => host.probe(presence) !== "dead";
    let notes: ReturnType<typeof readNotes> = [];
    quietly(() => (notes = readNotes(host.disk, log.folder, log.label?.segment?.number ?? 0)));
    const waitedMs = host.clock.monotonic() - (this.stuckSince ?? Infinity);
    // One that has read more may be frozen, and is not waited for longer than a frozen manager would be.
    if (notes.some((note) => note.position > position && lives(note.presence))) return waitedMs >= 4 * STAND_BACK_MS;
    const isUnheard = ({ id, profile }: { id: string; profile: { presence: string } }): boolean =>
      id !== replica.id && lives(profile.presence) && !notes.some(({ member }) => member === id);
    return waitedMs >= STAND_BACK_MS || !roster.active().some(isUnheard);
  }

  private leaveNote(number: number, damage?: Damage): void {
    const { host, replica } = this;
    const note = {
      member: replica.id,
      presence: host.presence,
      position: replica.hasJoined ? replica.state.position : 0,
    };
    quietly(() =>
      leaveNote(
        host.disk,
        this.log.folder,
        number,
        note,
        damage?.file && host.disk.exists(damage.file) ? damage : undefined,
      ),
    );
  }

  private follow(connection: Connection): ManagerLink {
    const link = new ManagerLink(connection, this.replica, this.isGuest, (instance, offset, bytes) => {
      const { segment } = this.log;
      if (segment?.head.instance !== instance || segment.offer(offset, bytes)) this.member.wake();
    });
    this.sendStatus(link);
    for (const { goal, answer } of this.requests) link.request(goal, answer);
    return link;
  }

  private sendStatus(link: ManagerLink | undefined): void {
    this.sinceStatusMs = 0;
    link?.tell([Type.Status, this.log.place?.number ?? 0, this.isListening]);
  }
}
