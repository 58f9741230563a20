import { encodeBatch, Kind, operation } from "../../replica/operation.js";
import type { RosterEntry } from "../../replica/roster.js";
import { SILENCE_MS, type Subscriber } from "../backend.js";
import type { Committer } from "./committer.js";
import type { Host } from "./host.js";

/** A suspended member whose process cannot be seen from here is forgotten after this long. */
const FORGET_MS = 3_600_000;
const MAX_SUSPENDED = 1024;

/**
 * Takes members off the roster. A dead one goes at once and for good. A silent one is only suspended: it loses its
 * locks, but its counter stays, so that what it sends again on waking is still applied once.
 */
export class Reaper {
  /** Members whose removal is on its way into the log. */
  readonly condemned = new Set<string>();
  /** Counted from this manager's start, which is later than any answer that an earlier one gave. */
  private readonly silentMs = new Map<string, number>();

  constructor(
    private readonly host: Host,
    private readonly subscriber: Subscriber,
    private readonly committer: Committer,
    private readonly isConnected: (member: string) => boolean,
  ) {}

  heard(member: string): void {
    this.silentMs.delete(member);
  }

  tick(ranMs: number): void {
    const { members } = this.subscriber.state.roster;
    for (const id of this.silentMs.keys()) if (!members.has(id)) this.silentMs.delete(id);
    let excess = [...members.values()].filter((member) => !member.active).length - MAX_SUSPENDED;
    for (const member of members.values()) {
      if (member.id === this.subscriber.id || this.condemned.has(member.id)) continue;
      const silentMs = this.silentMs.get(member.id);
      // The first tick of a silence covers time before it began.
      this.silentMs.set(member.id, silentMs === undefined ? 0 : silentMs + ranMs);
      const verdict = this.judge(member, silentMs ?? 0, !member.active && excess-- > 0);
      if (verdict) this.condemn(member.id, verdict);
    }
  }

  /** Looks now, rather than at the next tick, whether a member whose connection closed has died. */
  bury(id: string): void {
    const member = this.subscriber.state.roster.members.get(id);
    if (member && !this.condemned.has(id) && this.judge(member, 0, false)) this.condemn(id, Kind.Leave);
  }

  private judge(member: RosterEntry, silentMs: number, surplus: boolean): Kind | undefined {
    const life = this.isConnected(member.id) ? "alive" : this.host.probe(member.profile.presence);
    if (life === "dead" || surplus || (life === "unknown" && silentMs >= FORGET_MS)) return Kind.Leave;
    return member.active && silentMs >= SILENCE_MS ? Kind.Suspend : undefined;
  }

  private condemn(member: string, kind: Kind): void {
    this.condemned.add(member);
    const payload = encodeBatch([operation(kind, [member])]);
    this.committer.submit({ member: this.subscriber.id, counter: 0, payload, durable: false });
    this.committer.submit((inOrder) => {
      if (inOrder) this.condemned.delete(member);
      return inOrder;
    });
  }
}
