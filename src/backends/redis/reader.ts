import type { LogRecord, Subscriber } from "../backend.js";
import { Restart } from "./faults.js";
import type { Trail } from "./history.js";
import type { Remote } from "./remote.js";
import { follow, type Tail } from "./tail.js";

/** Feeds the replica its records and hints, and says when it has come as far as some step saw. */
export class Reader {
  private hint = 0;
  private waiting: { position: number; hint: number; run: () => void }[] = [];

  constructor(
    private readonly tail: Tail,
    private readonly remote: Remote,
    private readonly trail: Trail,
    private readonly subscriber: Subscriber,
    private readonly apply: (record: LogRecord) => void,
  ) {}

  /** Calls `run` once the replica holds all that the store held at a step. */
  after({ position, hint }: { position: number; hint: number }, run: () => void): void {
    if (this.hasReached(position, hint)) run();
    else this.waiting.push({ position, hint, run });
  }

  /** Ends only by throwing. */
  async run(): Promise<never> {
    const { tail, remote, trail, subscriber } = this;
    this.hint = remote.status.hint;
    for (;;) {
      const known = remote.status;
      const { position } = trail.cursor!;
      const { records, hints } = await tail.wait(position, this.hint);
      // What existed before the read and did not come with it is gone.
      if (records.length === 0 && known.position > position) throw new Restart("the log was trimmed past this member");
      if (hints.length === 0) this.hint = Math.max(this.hint, known.hint);
      const gap = follow(trail, records, this.apply);
      if (gap) throw new Restart(gap);
      for (const [id, [sender, hint]] of hints) {
        this.hint = parseInt(id.toString());
        if (String(sender) !== subscriber.id) subscriber.hinted(hint!);
      }
      const { waiting } = this;
      this.waiting = [];
      for (const each of waiting) this.after(each, each.run);
    }
  }

  private hasReached(position: number, hint: number): boolean {
    return this.trail.cursor!.position >= position && this.hint >= hint;
  }
}
