import type { Command } from "./clients/adapter.js";
import { incompatible, Restart } from "./faults.js";
import { cursorText, labelText, parseCursor, parseLabel, type Cursor, type Keys, type Label } from "./format.js";
import type { Line } from "./line.js";
import { SCRIPT, SCRIPT_SHA } from "./script.js";

/** How the store stood after a step. */
export interface Status {
  readonly time: number;
  readonly position: number;
  /** The number of the last hint. */
  readonly hint: number;
  readonly term: number;
  /** The member that holds the lease, or "". */
  readonly holder: string;
  /** The last position that has been trimmed. */
  readonly base: number;
  readonly saved: Label;
}

export interface Greeting extends Status {
  /** Changes when the keys are written afresh. */
  readonly build: string;
  readonly origin: string;
  readonly head: Cursor;
  /** The latest eras, oldest first. */
  readonly eras: string[];
}

/** The keys are missing, or do not fit together. */
export interface Wreck {
  readonly time: number;
  readonly isEmpty: boolean;
  /** Of the snapshot, if that is left. */
  readonly saved: Label | undefined;
}

/** A member's last heartbeat, and how far it had read by then. */
export interface Beat {
  readonly silentMs: number;
  readonly position: number;
  readonly bytes: number;
}

/** What is to happen to a member if it has been silent for `silentMs`; with 0, whatever it has done. */
export interface Verdict {
  readonly member: string;
  readonly silentMs: number;
  readonly forget: boolean;
  readonly batch: Buffer | "";
}

/** Who calls the script. */
export interface Caller {
  readonly name: string;
  readonly member: string;
  readonly guest: boolean;
  readonly persist: boolean;
}

type Argument = string | number | boolean | Buffer;

function toArgument(value: Argument): string | Buffer {
  return typeof value === "string" || typeof value === "object" ? value : String(Number(value));
}

function parseStatus([, time, position, hint, term, holder, base, saved]: unknown[]): Status {
  return {
    time: Number(time),
    position: Number(position),
    hint: Number(hint),
    term: Number(term),
    holder: String(holder),
    base: Number(base),
    saved: parseLabel(String(saved)),
  };
}

const STATUS_FIELDS = 8;

/** The store in Redis: one method for each step of the script. They throw `Restart` if it is not as it was. */
export class Remote {
  /** The latest that any step has returned. */
  status!: Status;
  private build = "";
  private readonly role: string;
  private readonly keys: string[];

  constructor(
    private readonly line: Line,
    keys: Keys,
    private readonly caller: Caller,
    private readonly cursor: () => Cursor | undefined,
  ) {
    this.role = caller.guest ? "guest" : "member";
    this.keys = Object.values(keys);
  }

  /** `era` is a random id. */
  async hello(era: string): Promise<Greeting | Wreck> {
    const reply = await this.run("hello", [this.role, this.caller.persist, era]);
    if (String(reply[0]) === "broken") {
      const [keys, label, time] = reply.slice(1).map(String);
      return { time: Number(time), isEmpty: keys === "0", saved: label ? parseLabel(label) : undefined };
    }
    const [build = "", origin = "", head = "", eras = ""] = reply.slice(STATUS_FIELDS).map(String);
    this.build = build;
    return { ...this.note(reply), build, origin, head: parseCursor(head), eras: eras.split(" ") };
  }

  /** `items` are pairs: a counter and a batch, or "hint" and a hint. `dead` is a manager known to have died. */
  async commit(standing: boolean, dead: string, items: Argument[]): Promise<Status> {
    return this.note(await this.run("commit", [this.role, standing, dead, ...items]));
  }

  async survey(): Promise<Map<string, Beat>> {
    const reply = await this.run("survey", []);
    this.note(reply);
    const [ran, fields] = reply.slice(STATUS_FIELDS) as [number, Buffer[]];
    const beats = new Map<string, Beat>();
    for (let i = 0; i < fields.length; i += 2) {
      const [heardAt, , position, bytes] = String(fields[i + 1]).split(" ");
      beats.set(String(fields[i]), {
        silentMs: ran - Number(heardAt),
        position: Number(position),
        bytes: Number(bytes),
      });
    }
    return beats;
  }

  async reap(verdicts: Verdict[]): Promise<Status> {
    const fields = verdicts.flatMap(({ member, silentMs, forget, batch }) => [member, silentMs, forget, batch]);
    return this.note(await this.run("reap", fields));
  }

  async bye(deserted: boolean, empty: boolean): Promise<void> {
    await this.run("bye", [deserted, empty]);
  }

  /** Some chunks of a snapshot, from number `from` on. */
  async read(label: Label, from: number): Promise<Buffer[]> {
    return (await this.run("read", [labelText(label), from])).slice(1) as Buffer[];
  }

  async condemn(label: Label): Promise<void> {
    await this.run("condemn", [labelText(label)]);
  }

  /** Starts a draft. If another is in the way, returns a text that changes as that one grows. */
  async begin(id: string, rank: number): Promise<string | undefined> {
    const [outcome, progress] = await this.run("begin", [id, rank]);
    return String(outcome) === "busy" ? String(progress) : undefined;
  }

  async write(id: string, chunks: Buffer[]): Promise<void> {
    await this.run("write", [id, ...chunks]);
  }

  async discard(): Promise<void> {
    await this.run("discard", []);
  }

  async publish(label: Label): Promise<void> {
    this.note(await this.run("publish", [labelText(label)]));
  }

  async rebuild(label: Label, { origin, term, time }: { origin: string; term: number; time: number }): Promise<void> {
    await this.run("rebuild", [labelText(label), origin, term, time, this.caller.persist]);
  }

  async trim(through: number, purge: boolean): Promise<void> {
    this.note(await this.run("trim", [through, purge]));
  }

  private note(reply: unknown[]): Status {
    return (this.status = parseStatus(reply));
  }

  private async run(step: string, args: Argument[]): Promise<unknown[]> {
    const { keys, caller } = this;
    const cursor = this.cursor();
    // Only a hello loads the script. To do so after NOSCRIPT would let later steps overtake the one that failed.
    const command: Command = step === "hello" ? ["EVAL", SCRIPT] : ["EVALSHA", SCRIPT_SHA];
    command.push(String(keys.length), ...keys, step, caller.member, this.build, cursor ? cursorText(cursor) : "");
    for (const each of args) command.push(toArgument(each));
    const reply = (await this.line.send(command)) as unknown[];
    const outcome = String(reply[0]);
    if (outcome === "format") throw incompatible(caller.name, String(reply[1]));
    if (outcome === "changed") throw new Restart(`the store changed before the step "${step}"`);
    return reply;
  }
}
