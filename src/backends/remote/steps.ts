// The steps that a server runs for a member, as redis/script.ts and postgres/schema.ts both define them.

import { Restart, type Faults } from "./faults.js";
import { cursorText, labelText, parseCursor, parseLabel, type Cursor, type Label } from "./format.js";
import type { Channel } from "./server.js";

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
  /** Changes when the store is written afresh. */
  readonly build: string;
  readonly origin: string;
  readonly head: Cursor;
  /** The latest eras, oldest first. */
  readonly eras: string[];
  /** Given if the store is still in format 1: the heartbeats of its members. */
  readonly oldMembers: Map<string, Beat> | undefined;
}

/** The store's parts are missing, or do not fit together. */
export interface Wreck {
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

export interface Caller {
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

function parseBeats(ran: unknown, fields: unknown): Map<string, Beat> {
  const words = (fields as unknown[]).map(String);
  const beats = new Map<string, Beat>();
  for (let i = 0; i < words.length; i += 2) {
    const [heardAt = 0, , position = 0, bytes = 0] = words[i + 1]!.split(" ").map(Number);
    beats.set(words[i]!, { silentMs: Number(ran) - heardAt, position, bytes });
  }
  return beats;
}

/** One method for each step. They throw `Restart` if the store is not as it was. */
export class Steps {
  /** The latest that any step has returned. */
  status!: Status;
  /** As of the last survey. */
  beats = new Map<string, Beat>();
  private build = "";
  private readonly role: string;

  /** `timed` is called as a step is sent, and what it returns is told the server's time. */
  constructor(
    private readonly channel: Channel,
    private readonly faults: Faults,
    private readonly caller: Caller,
    private readonly reader: { readonly place: Cursor | undefined },
    private readonly timed: () => (time: number) => void,
  ) {
    this.role = caller.guest ? "guest" : "member";
  }

  /** `era` is a random id. With `oldSilentMs`, a store of format 1 is converted if its members are still that silent. */
  async hello(era: string, oldSilentMs?: number): Promise<Greeting | Wreck> {
    const answered = this.timed();
    const reply = await this.run("hello", [this.role, this.caller.persist, era, oldSilentMs ?? ""]);
    answered(Number(reply[1]));
    if (String(reply[0]) === "broken") {
      const [parts, label] = reply.slice(2).map(String);
      return { isEmpty: parts === "0", saved: label ? parseLabel(label) : undefined };
    }
    const [build = "", origin = "", head = "", eras = ""] = reply.slice(STATUS_FIELDS).map(String);
    const [ran, beats] = reply.slice(STATUS_FIELDS + 4);
    const oldMembers = beats ? parseBeats(ran, beats) : undefined;
    this.build = build;
    return { ...this.note(reply), build, origin, head: parseCursor(head), eras: eras.split(" "), oldMembers };
  }

  /** `items` are pairs: a counter and a batch, or "hint" and a hint. `dead` is a manager known to have died. */
  async commit(standing: boolean, dead: string, items: Argument[]): Promise<Status> {
    const answered = this.timed();
    const status = this.note(await this.run("commit", [this.role, standing, dead, ...items]));
    answered(status.time);
    return status;
  }

  /** Brings `beats` up to date, after removing the heartbeats and drafts of members that are `gone`. */
  async survey(gone: string[] = []): Promise<void> {
    const reply = await this.run("survey", [gone.join(" ")]);
    this.note(reply);
    this.beats = parseBeats(reply[STATUS_FIELDS], reply[STATUS_FIELDS + 1]);
  }

  async bye(deserted: boolean, empty: boolean, gone: string[]): Promise<void> {
    await this.run("bye", [deserted, empty, gone.join(" ")]);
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
    const { place } = this.reader;
    const common = [this.caller.member, this.build, place ? cursorText(place) : ""];
    const reply = await this.channel.run(step, [...common, ...args.map(toArgument)]);
    const outcome = String(reply[0]);
    if (outcome === "format") throw this.faults.tooNew(String(reply[1]));
    if (outcome === "changed") throw new Restart(`the store changed before the step "${step}"`);
    return reply;
  }
}
