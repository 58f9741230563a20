// Follows the log and the hints. A member that waits for nothing rests after each read, and so takes a run of writes
// in groups: waking for every record would cost more than applying it, and cost the server as much again.

import type { Context } from "./context.js";
import { Restart } from "./faults.js";
import { Pauses } from "./pauses.js";
import type { Mark } from "./server.js";

const REST_MS = { least: 40, most: 500 };

export class Tail {
  private hint = 0;
  private waiting: { mark: Mark; run: () => void }[] = [];
  private readonly rest: Pauses;

  constructor(
    private readonly context: Context,
    private readonly isSending: () => boolean,
  ) {
    this.rest = new Pauses(context.site.runtime.clock);
  }

  /** Calls `run` once the replica holds all that the store held at a step. */
  after(mark: Mark, run: () => void): void {
    if (this.context.feed.cursor!.position >= mark.position && this.hint >= mark.hint) return run();
    this.waiting.push({ mark, run });
    this.hurry();
  }

  hurry(): void {
    this.rest.end();
  }

  /** Ends only by throwing. */
  async run(): Promise<never> {
    const { channel, steps, feed, replica } = this.context;
    this.hint = steps.status.hint;
    for (;;) {
      const known = steps.status;
      const { position } = feed.cursor!;
      const round = await channel.wait({ position, hint: this.hint }, replica.isListening);
      const { records, hints, end = known } = round;
      // What existed before the read and did not come with it is gone.
      const gap = records.length > 0 ? await feed.records(records) : end.position > position && "trimmed";
      if (gap) throw new Restart(`the log is ${gap} ahead of this member`);
      this.hint = hints.at(-1)?.number ?? Math.max(this.hint, end.hint);
      for (const { sender, hint } of hints) if (sender !== replica.id) replica.hinted(hint);
      for (const { mark, run } of this.waiting.splice(0)) this.after(mark, run);

      const isBehind = round.isFull || steps.status.position > feed.cursor!.position || this.waiting.length > 0;
      const isIdle = !isBehind && !replica.isListening && !this.isSending();
      if (isIdle && records.length + hints.length > 0) await this.rest.sleep(this.restMs);
    }
  }

  private get restMs(): number {
    const { channel, replica } = this.context;
    const fairMs = (1000 * replica.state.roster.members.size) / channel.idleReadsPerSecond;
    return Math.min(Math.max(REST_MS.least, fairMs), REST_MS.most);
  }
}
