// The manager takes members off the roster. A dead one goes at once and for good. A silent one is only suspended: it
// loses its locks, but its counter stays, so that what it sends again on waking is still applied once.

import { encodeBatch, Kind, operation } from "../../replica/operation.js";
import type { Roster } from "../../replica/roster.js";
import { SILENCE_MS, type Runtime } from "../backend.js";
import { lifeOf } from "./neighbours.js";
import type { Beat, Verdict } from "./remote.js";

/** Longer than a partition that an application sits out, and short enough that replaced hosts do not pile up. */
const FORGET_MS = 600_000;
const MAX_SUSPENDED = 1024;

function verdict(member: string, kind: Kind, silentMs: number): Verdict {
  return { member, silentMs, forget: kind === Kind.Leave, batch: encodeBatch([operation(kind, [member])]) };
}

export function judgeDead(roster: Roster, runtime: Runtime): Verdict[] {
  const dead = [...roster.members.values()].filter(({ profile }) => lifeOf(profile, runtime) === "dead");
  return dead.map(({ id }) => verdict(id, Kind.Leave, 0));
}

/** The script looks at each silence again. For a member without a heartbeat, it starts to count. */
export function judgeSilent(roster: Roster, runtime: Runtime, beats: Map<string, Beat>): Verdict[] {
  const verdicts: Verdict[] = [];
  let excess = roster.members.size - roster.active().length - MAX_SUSPENDED;
  for (const { id, active, profile } of roster.members.values()) {
    const silentMs = beats.get(id)?.silentMs ?? Infinity;
    if (silentMs < SILENCE_MS) continue;
    if (active) verdicts.push(verdict(id, Kind.Suspend, SILENCE_MS));
    else if (excess-- > 0) verdicts.push(verdict(id, Kind.Leave, SILENCE_MS));
    else if (silentMs >= FORGET_MS && lifeOf(profile, runtime) !== "alive")
      verdicts.push(verdict(id, Kind.Leave, FORGET_MS));
  }
  for (const [member, { silentMs }] of beats) {
    // It died before it had joined, or after it had left.
    const isStray = silentMs >= SILENCE_MS && !roster.members.has(member);
    if (isStray) verdicts.push({ member, silentMs: SILENCE_MS, forget: true, batch: "" });
  }
  return verdicts;
}
