import { Restart } from "./faults.js";
import type { Channel } from "./server.js";
import type { Status } from "./steps.js";

const STEP_ITEMS = 256;
/** A batch this large goes at once, so that the server works on a burst while the rest is still being made. */
const EAGER_BYTES = 32 * 1024;
/** With this much unanswered, the rest waits here. Heartbeats then never queue behind a long backlog. */
const WINDOW_BYTES = 4 * 1024 * 1024;

type Answer = (status: Status) => void;
type Item = { counter: number | "hint"; payload: Buffer } | Answer;

/** Gathers what one turn of the event loop sends into one step, and keeps several steps in flight. */
export class Sender {
  private readonly queue: Item[] = [];
  private readonly inFlight = { bytes: 0, steps: 0 };
  private scheduled = false;
  private sent = 0;
  private answered = 0;

  constructor(
    private readonly window: Channel["window"],
    private readonly commit: (fields: (string | number | Buffer)[]) => Promise<Status>,
    private readonly failed: (cause: unknown) => void,
  ) {}

  get isBusy(): boolean {
    return this.queue.length > 0 || this.inFlight.steps > 0;
  }

  append(counter: number, payload: Buffer): void {
    this.queue.push({ counter, payload });
    if (payload.length >= EAGER_BYTES) this.flush();
    else this.schedule();
  }

  hint(payload: Buffer): void {
    if (this.inFlight.bytes < WINDOW_BYTES && this.queue.length < STEP_ITEMS)
      this.queue.push({ counter: "hint", payload });
    this.schedule();
  }

  /** Calls `answer` with how the store stands after all that was sent before. */
  ask(answer: Answer): void {
    this.queue.push(answer);
    this.schedule();
  }

  /** Any step is a heartbeat. */
  beat(): void {
    if (this.inFlight.steps === 0) this.ask(() => {});
  }

  private get hasRoom(): boolean {
    return this.inFlight.bytes < WINDOW_BYTES && this.inFlight.steps < this.window.steps;
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    void Promise.resolve().then(() => {
      this.scheduled = false;
      this.flush();
    });
  }

  private flush(): void {
    while (this.queue.length > 0 && this.hasRoom) this.sendStep().catch(this.failed);
  }

  private async sendStep(): Promise<void> {
    const { queue, inFlight } = this;
    const fields: (string | number | Buffer)[] = [];
    const answers: Answer[] = [];
    let bytes = 0;
    let taken = 0;
    while (taken < queue.length && taken < STEP_ITEMS && bytes < this.window.stepBytes) {
      const item = queue[taken++]!;
      if (typeof item === "function") {
        answers.push(item);
      } else {
        fields.push(item.counter, item.payload);
        bytes += item.payload.length;
      }
    }
    queue.splice(0, taken);
    inFlight.bytes += bytes;
    inFlight.steps++;
    const number = ++this.sent;
    const status = await this.commit(fields);
    // A Cluster's redirects can do this, and the state machine drops a batch that comes early.
    if (number !== ++this.answered) throw new Restart("steps were answered out of order");
    inFlight.bytes -= bytes;
    inFlight.steps--;
    for (const answer of answers) answer(status);
    this.flush();
  }
}
