import type { Folder } from "../../backends/local/files/folder.js";
import { codeOf } from "../../api/errors.js";
import type { Member, Stats } from "../../api/types.js";
import { contentsOfFiles, contentsOfGuest, type Contents } from "./contents.js";
import { Guest } from "./guest.js";
import { locate, managerOf } from "./locate.js";
import { Tail } from "./tail.js";
import type { Target } from "./target.js";

/** Well within the time for which a guest leaves a vacant role to others. */
const LINK_CHECK_MS = 100;

export interface MemberSample extends Member {
  /** Whether it answered this time. */
  readonly answered: boolean;
  /** Its latest answer, if it ever gave one. */
  readonly stats: Stats | undefined;
  /** How many batches of the log it was behind by that answer. */
  readonly lag: number | undefined;
}

export interface Sample extends Contents {
  readonly members: MemberSample[];
  /** Why a running store's members could not be asked for their figures. */
  readonly unasked?: string;
}

/** Samples a store: from its members where they can be asked, and else from its files. */
export class Monitor {
  private readonly folder: Folder | undefined;
  private guest: Guest | undefined;
  private tail: Tail | undefined;
  private readonly answers = new Map<string, Stats>();
  private readonly linkCheck = setInterval(() => this.checkLink(), LINK_CHECK_MS);

  constructor(private readonly target: Target) {
    this.folder = target.redis ? undefined : locate(target).folder;
  }

  /** Waits for the members' answers, but for `patienceMs` at most. */
  async sample(patienceMs: number): Promise<Sample> {
    const unasked = this.guest ? undefined : await this.connect();
    const sample = this.guest && (await this.survey(this.guest, patienceMs));
    // The link may have gone meanwhile, and the replica with it.
    if (sample && this.guest) return sample;
    const folder = this.folder!;
    this.tail ??= await Tail.start(folder);
    while ((await this.tail.step()) === "more");
    const contents = contentsOfFiles(this.tail.state, (await managerOf(folder)) !== undefined);
    const members = contents.members.map((each) => ({ ...each, answered: false, stats: undefined, lag: undefined }));
    return { ...contents, members, unasked };
  }

  async close(): Promise<void> {
    clearInterval(this.linkCheck);
    this.tail?.close();
    await this.guest?.leave();
  }

  /** Returns the reason if the store runs but is out of reach. */
  private async connect(): Promise<string | undefined> {
    const manager = this.folder && (await managerOf(this.folder));
    if (this.folder && !manager) return undefined;
    if (manager && manager.transport !== "socket") return `the application uses the transport "${manager.transport}"`;
    try {
      this.guest = await Guest.enter(this.target, "observe");
    } catch (error) {
      if (this.folder && !(await managerOf(this.folder))) return undefined;
      if (!this.folder || codeOf(error) !== "ERR_TIMEOUT") throw error;
      return "the manager does not answer";
    }
    this.tail?.close();
    this.tail = undefined;
    return undefined;
  }

  /** A guest that stayed would become the manager of a store that has stopped, and write to its files. */
  private checkLink(): void {
    const { guest } = this;
    if (!this.folder || !guest || (guest.replica.membership.online && !guest.replica.membership.elected)) return;
    this.guest = undefined;
    void guest.leave();
  }

  private async survey(guest: Guest, patienceMs: number): Promise<Sample> {
    const { hints, state } = guest.replica;
    const { position } = state;
    const asked = new Set(guest.members().map(({ id }) => id));
    const silent = new Set(asked);
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((done) => {
      timer = setTimeout(done, silent.size > 0 ? patienceMs : 0);
      hints.onFigures = (member, stats) => {
        this.answers.set(member, stats);
        if (silent.delete(member) && silent.size === 0) done();
      };
      if (silent.size > 0) hints.survey();
    });
    clearTimeout(timer);

    const contents = contentsOfGuest(guest);
    for (const id of this.answers.keys()) if (!contents.state.roster.members.has(id)) this.answers.delete(id);
    const members = contents.members.map((member) => {
      const stats = this.answers.get(member.id);
      const answered = asked.has(member.id) && !silent.has(member.id);
      return { ...member, answered, stats, lag: stats && Math.max(0, position - stats.logPosition) };
    });
    return { ...contents, members };
  }
}

export function hitRatio({ hits, misses }: Pick<Stats, "hits" | "misses">): number | null {
  return hits + misses > 0 ? hits / (hits + misses) : null;
}
