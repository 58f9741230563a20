import type { Clock } from "../platform/clock.js";
import { copyValue } from "../data/copy.js";
import { encodeValue } from "../data/encode.js";
import type { Diagnostics } from "../platform/diagnostics.js";
import type { Member, StorageEvents } from "../api/types.js";
import type { LogLink } from "./log-link.js";
import { encodeBatch, Kind, NO_PATH, operation, type Operation } from "./operation.js";
import type { Outbox } from "./outbox.js";
import type { Profile, Roster, RosterEntry } from "./roster.js";
import type { State } from "./state.js";

export type Emit = <Event extends keyof StorageEvents>(event: Event, ...args: StorageEvents[Event]) => void;

export function describeMember({ id, profile, joinedAt }: RosterEntry, roster: Roster): Member {
  const metadata = copyValue(profile.metadata) as Member["metadata"];
  return { id, pid: profile.pid, hostname: profile.hostname, metadata, isManager: roster.manager === id, joinedAt };
}

/**
 * This handle's standing in the store. It compares what the roster says with what should be so, asks the log for
 * the difference, and emits the events.
 */
export class Membership {
  /** The log has caught up, and takes appends. */
  online = false;
  /** It is in touch with a manager, as far as its backend tells. */
  linked = true;
  /** The term that the backend has made this handle the manager of, or 0. */
  term = 0;
  leaving = false;
  hasJoined = false;
  /** Whether batches and barriers may be sent. */
  ready = false;
  connected = false;
  isManager = false;
  private others = new Map<string, RosterEntry>();
  /** What was last asked on this connection and has not come about. */
  private asked = "";
  private manager = "";
  private downSince: number | undefined;

  constructor(
    private readonly id: string,
    private readonly profile: Profile,
    private readonly outbox: Outbox,
    private readonly emit: Emit,
    private readonly diagnostics: Diagnostics,
    private readonly clock: Clock,
  ) {}

  /** Call after a flag or the roster has changed. Returns whether another member has come. */
  review({ roster, term }: State, log: LogLink): boolean {
    const me = roster.members.get(this.id);
    // Batches wait for the join: were they sent behind it, they could be applied twice by a store that forgot us.
    const member = me !== undefined && me.active && me.counter >= this.outbox.acknowledged;
    const ready = this.online && (member || this.leaving);
    if (ready && !this.ready) this.outbox.rewind();
    this.ready = ready;
    this.ask(this.online ? this.lacking(roster, term, member, me !== undefined) : [], log);

    const newcomer = this.hasJoined && this.announce(roster);
    this.others = new Map(roster.active().map((each) => [each.id, each]));
    this.hasJoined ||= member;

    const connected = this.online && this.linked && member && !this.leaving;
    const isManager = connected && this.term === term && roster.manager === this.id;
    if (this.isManager && !isManager) this.emit("demote");
    if (connected !== this.connected && !this.leaving) this.linkChanged(connected);
    if (!this.isManager && isManager) this.emit("promote");
    this.connected = connected;
    this.isManager = isManager;
    if (this.hasJoined && roster.manager !== "" && roster.manager !== this.manager) {
      this.manager = roster.manager;
      this.diagnostics.publish("election", { term, manager: roster.manager, isManager });
    }
    return newcomer;
  }

  /** What was sent may be lost: the next review starts afresh. */
  rewind(): void {
    this.ready = false;
    this.asked = "";
  }

  private linkChanged(connected: boolean): void {
    const now = this.clock.monotonic();
    this.emit(connected ? "connect" : "disconnect");
    if (!connected || this.downSince === undefined) this.diagnostics.note(connected ? "connected" : "disconnected");
    else this.diagnostics.publish("reconnect", { downMs: Math.round(now - this.downSince) });
    this.downSince = connected ? undefined : now;
  }

  private lacking(roster: Roster, term: number, member: boolean, listed: boolean): Operation[] {
    if (this.leaving) return listed ? [operation(Kind.Leave, [this.id])] : [];
    const lacking = member ? [] : [operation(Kind.Join, NO_PATH, this.outbox.acknowledged, encodeValue(this.profile))];
    const leads = this.term > term || (this.term === term && term > 0 && roster.manager !== this.id);
    if (leads) lacking.push(operation(Kind.Lead, NO_PATH, this.term));
    return lacking;
  }

  private ask(operations: Operation[], log: LogLink): void {
    const asked = operations.map((op) => `${op.kind} ${op.argument}`).join();
    if (asked !== "" && asked !== this.asked) log.append(0, encodeBatch(operations), true);
    this.asked = asked;
  }

  private announce(roster: Roster): boolean {
    for (const [id, member] of this.others) {
      if (id === this.id || roster.members.get(id)?.active) continue;
      this.diagnostics.note(`${id} (pid ${member.profile.pid}) ${roster.members.has(id) ? "fell silent" : "left"}`);
      this.emit("leave", describeMember(member, roster));
    }
    const newcomers = roster.active().filter(({ id }) => id !== this.id && !this.others.has(id));
    for (const member of newcomers) {
      this.diagnostics.note(`${member.id} (pid ${member.profile.pid}) joined`);
      this.emit("join", describeMember(member, roster));
    }
    return newcomers.length > 0;
  }
}
