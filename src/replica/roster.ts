import type { Result } from "./operation.js";

export interface Bounds {
  readonly maxSize: number;
  readonly maxBytes: number;
}

export function isBounded({ maxSize, maxBytes }: Bounds): boolean {
  return Math.min(maxSize, maxBytes) < Infinity;
}

/** What a member says of itself when it joins. */
export interface Profile extends Bounds {
  readonly pid: number;
  readonly hostname: string;
  readonly metadata: Record<string, unknown>;
  /** What its backend needs to tell whether its process lives. */
  readonly presence: string;
}

export interface RosterEntry {
  readonly id: string;
  readonly profile: Profile;
  readonly joinedAt: number;
  /** False while it is suspended: silent for too long, but not known to be dead. */
  active: boolean;
  /** Its last renewal, by its own monotonic clock. */
  renewedAt: number;
  /** Of its last applied batch. Only the next one will be applied. */
  counter: number;
  /** The results it may not have seen, by counter, oldest first. A snapshot brings them to it. */
  readonly results: [counter: number, results: Result[]][];
}

export const NEVER_RENEWED = -1e15;

export function isProfile(value: unknown): value is Profile {
  const { pid, hostname, metadata, presence, maxSize, maxBytes } = (value ?? {}) as Record<string, unknown>;
  const numbers = [pid, maxSize, maxBytes].every((field) => typeof field === "number" && field >= 0);
  return numbers && typeof hostname === "string" && typeof presence === "string" && typeof metadata === "object";
}

/** The members, in the order they joined. */
export class Roster {
  readonly members = new Map<string, RosterEntry>();
  manager = "";
  /** The tightest bounds among the active members. */
  bounds: Bounds = { maxSize: Infinity, maxBytes: Infinity };

  active(): RosterEntry[] {
    return [...this.members.values()].filter((member) => member.active);
  }

  /** Call after any member comes, goes or is suspended. */
  changed(): void {
    const profiles = this.active().map((member) => member.profile);
    this.bounds = {
      maxSize: Math.min(...profiles.map((profile) => profile.maxSize)),
      maxBytes: Math.min(...profiles.map((profile) => profile.maxBytes)),
    };
    if (!this.members.get(this.manager)?.active) this.manager = "";
  }
}
