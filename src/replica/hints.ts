// What members tell each other outside the log. A hint may be lost, and one of an unknown kind is ignored.

import { pack, textFromWire, textToWire, toBuffer, unpack } from "../data/bytes.js";
import type { Stats } from "../api/types.js";
import type { Eviction } from "./eviction.js";
import type { State } from "./state.js";

const Hint = {
  /** Keys that the sender has read, oldest first. For a newcomer, also the version that its entries were at. */
  Reads: 0,
  /** Asks every member for its figures. */
  Survey: 1,
  /** A member and its figures. */
  Figures: 2,
} as const;

/** Most keys reported as read in one tick, apart from those that go before a barrier. */
const REPORTED_KEYS = 8192;

interface Sender {
  readonly id: string;
  readonly state: State;
  readonly eviction: Eviction | undefined;
}

export class Hints {
  /** Hears the answers to `survey`. */
  onFigures: ((member: string, stats: Stats) => void) | undefined;
  private budget = REPORTED_KEYS;

  constructor(
    private readonly replica: Sender,
    private readonly send: (hint: Buffer, ordered: boolean) => void,
    private readonly stats: () => Stats,
  ) {}

  tick(): void {
    this.budget = REPORTED_KEYS;
    this.reportReads(false);
  }

  /** Lets the others count this handle's reads as use. */
  reportReads(urgently: boolean): void {
    const limit = urgently ? REPORTED_KEYS : this.budget;
    const keys = limit > 0 ? this.replica.eviction?.recency.takeReads(limit) : undefined;
    if (!keys?.length || this.replica.state.roster.members.size < 2) return;
    this.budget -= keys.length;
    this.post([Hint.Reads, keys.map(textToWire)], urgently);
  }

  /** For a newcomer, because a snapshot does not say what is in use. */
  reportHottest(): void {
    const keys = this.replica.eviction?.recency.newest(REPORTED_KEYS);
    if (keys?.length) this.post([Hint.Reads, keys.map(textToWire), this.replica.state.entries.version], true);
  }

  survey(): void {
    this.post([Hint.Survey]);
  }

  received(hint: Buffer): void {
    const { replica } = this;
    try {
      const [kind, first, second] = unpack(hint, 0, hint.length) as unknown[];
      if (kind === Hint.Reads)
        replica.eviction?.touch((first as unknown[]).map(textFromWire), second as number | undefined);
      else if (kind === Hint.Survey) this.post([Hint.Figures, replica.id, this.stats()]);
      else if (kind === Hint.Figures) this.onFigures?.(textFromWire(first), second as Stats);
    } catch {
      // As if it had been lost.
    }
  }

  private post(fields: unknown[], ordered = false): void {
    this.send(toBuffer(pack(fields)), ordered);
  }
}
