// Takes members off the roster. A dead one goes at once and for good. A silent one is only suspended: it loses its
// locks, but its counter stays, so that what it sends again on waking is still applied once.

import { SILENCE_MS, type Reporter } from "../replica/log-link.js";
import { encodeBatch, Kind, operation, type Operation } from "../replica/operation.js";
import type { RosterEntry } from "../replica/roster.js";
import type { Driver } from "./driver.js";

const MAX_SUSPENDED = 1024;
/** A verdict that has not shown in the roster by then was lost or overruled, and may be given again. */
const REPEAT_MS = 1000;

/** A member's last renewal, and for how long this manager has known of it. */
interface Sighting {
  readonly renewedAt: number;
  quietMs: number;
}

export class DeadMembers {
  private readonly sightings = new Map<string, Sighting>();
  /** The time left before each member may be judged again. */
  private readonly judged = new Map<string, number>();

  constructor(
    private readonly driver: Pick<Driver, "lifeOf" | "silentMs" | "forgetMs">,
    private readonly replica: Pick<Reporter, "id" | "state">,
    private readonly append: (batch: Buffer) => void,
  ) {}

  /** Call with a replica that is up to date. Each new manager counts silences afresh. */
  tick(ranMs: number, isManager: boolean): void {
    const { id, state } = this.replica;
    const { members } = state.roster;
    for (const [member, ms] of this.judged) {
      if (ms > ranMs) this.judged.set(member, ms - ranMs);
      else this.judged.delete(member);
    }
    for (const member of this.sightings.keys()) if (!isManager || !members.has(member)) this.sightings.delete(member);

    const claimants = state.claims.members();
    // One that waits for a claim buries the others in the queues itself, so that it depends on no manager.
    if (!isManager && !claimants.has(id)) return;
    let surplus = members.size - state.roster.active().length - MAX_SUSPENDED;
    const verdicts: Operation[] = [];
    for (const member of members.values()) {
      if (member.id === id || !(isManager || claimants.has(member.id))) continue;
      const quietMs = isManager ? this.quietMs(member, ranMs) : 0;
      if (this.judged.has(member.id)) continue;
      const isSurplus = isManager && !member.active && surplus-- > 0;
      const verdict = this.judge(member, quietMs, claimants.has(member.id), isSurplus, isManager);
      if (verdict === undefined) continue;
      this.judged.set(member.id, REPEAT_MS);
      verdicts.push(verdict);
    }
    if (verdicts.length > 0) this.append(encodeBatch(verdicts));
  }

  private quietMs({ id, renewedAt }: RosterEntry, ranMs: number): number {
    const sighting = this.sightings.get(id);
    if (sighting?.renewedAt === renewedAt) return (sighting.quietMs += ranMs);
    // This tick covers time before the renewal was seen.
    this.sightings.set(id, { renewedAt, quietMs: 0 });
    return 0;
  }

  private judge(
    member: RosterEntry,
    quietMs: number,
    hasClaims: boolean,
    isSurplus: boolean,
    isManager: boolean,
  ): Operation | undefined {
    const { driver } = this;
    const life = driver.lifeOf(member);
    const silentMs = isManager ? driver.silentMs(member.id) : 0;
    if (life === "dead" || isSurplus || (life === "unknown" && !member.active && silentMs >= driver.forgetMs)) {
      return operation(Kind.Leave, [member.id]);
    }
    // Only renewals keep a claim: a holder that lives but cannot append could never release it.
    const isSilent = member.active && quietMs >= SILENCE_MS && (hasClaims || silentMs >= SILENCE_MS);
    return isSilent ? operation(Kind.Suspend, [member.id], member.renewedAt) : undefined;
  }
}
