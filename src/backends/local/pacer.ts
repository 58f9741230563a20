import type { Clock } from "../../platform/clock.js";
import type { Committer, Group } from "./committer.js";
import type { Follower } from "./follower.js";

/** Groups this close together mean that the manager is busy. */
const BUSY_MS = 0.5;
/** A larger group is worth a write of its own. */
const SMALL_BYTES = 4096;
const MAX_HELD_TURNS = 8;

/**
 * Waking a member costs more than committing a small group. So while small groups follow each other closely, only
 * their authors get them at once. The others get several in one write, as soon as a turn brings nothing new.
 */
export class Pacer {
  private lastGroupAt = -Infinity;
  private turnsLeft = 0;

  constructor(
    private readonly clock: Clock,
    private readonly committer: Committer,
    private readonly followers: Map<string, Follower>,
  ) {}

  mayHold({ bytes }: Group): boolean {
    const before = this.lastGroupAt;
    this.lastGroupAt = this.clock.monotonic();
    if (bytes.length > SMALL_BYTES || this.lastGroupAt - before > BUSY_MS) return false;
    if (this.turnsLeft === 0) {
      this.turnsLeft = MAX_HELD_TURNS;
      this.clock.soon(this.turn);
    }
    return true;
  }

  private readonly turn = (): void => {
    if (--this.turnsLeft > 0 && this.committer.hasWork) return this.clock.soon(this.turn);
    this.turnsLeft = 0;
    for (const follower of this.followers.values()) follower.flush();
  };
}
