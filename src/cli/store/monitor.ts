import type { Folder } from "../../backends/local/files/folder.js";
import { PROTOCOL_VERSION } from "../../backends/local/ipc/protocol.js";
import { codeOf } from "../../api/errors.js";
import type { Member, Stats } from "../../api/types.js";
import { contentsOfFiles, contentsOfGuest, type Contents } from "./contents.js";
import { FileReplica } from "./file-replica.js";
import { Guest } from "./guest.js";
import { locate, managerOf } from "./locate.js";
import type { Target } from "./target.js";

/** Well within the time for which a guest leaves a vacant role to others. */
const LINK_CHECK_MS = 100;
const SILENT_MANAGER = "the manager does not answer";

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
  private files: FileReplica | undefined;
  private readonly answers = new Map<string, Stats>();
  private readonly linkCheck = setInterval(() => this.checkLink(), LINK_CHECK_MS);

  constructor(private readonly target: Target) {
    this.folder = target.server ? undefined : locate(target).folder;
  }

  /** Waits for the members' answers, but for `patienceMs` at most. */
  async sample(patienceMs: number): Promise<Sample> {
    const unasked = this.guest ? undefined : await this.connect();
    const sample = this.guest && (await this.survey(this.guest, patienceMs));
    // The link may have gone meanwhile, and the replica with it.
    if (sample && this.guest) return sample;
    const folder = this.folder!;
    await (this.files ??= new FileReplica(folder)).catchUp();
    const contents = contentsOfFiles(folder, this.files.state);
    const members = contents.members.map((each) => ({ ...each, answered: false, stats: undefined, lag: undefined }));
    return { ...contents, members, unasked };
  }

  async close(): Promise<void> {
    clearInterval(this.linkCheck);
    this.files?.log.close();
    await this.guest?.leave();
  }

  /** Returns the reason if the store runs but is out of reach. */
  private async connect(): Promise<string | undefined> {
    const manager = this.folder && managerOf(this.folder);
    if (this.folder && !manager) return undefined;
    if (manager && manager.protocol !== PROTOCOL_VERSION) return "the application runs another release of hivemap";
    if (manager && manager.transport !== "socket") return `the application uses the transport "${manager.transport}"`;
    try {
      this.guest = await Guest.enter(this.target, "observe");
    } catch (error) {
      if (this.folder && !managerOf(this.folder)) return undefined;
      if (!this.folder || codeOf(error) !== "ERR_TIMEOUT") throw error;
      return SILENT_MANAGER;
    }
    this.files?.log.close();
    this.files = undefined;
    return undefined;
  }

  /** A guest that stayed would become the manager of a store that has stopped, and write to its files. */
  private checkLink(): void {
    const { guest } = this;
    if (!this.folder || !guest) return;
    const { online, linked, term } = guest.replica.membership;
    if (online && linked && term === 0) return;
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
    // The question and the answers pass through a local manager.
    const isCutOff = this.folder !== undefined && members.length > 0 && this.answers.size === 0;
    return { ...contents, members, unasked: isCutOff ? SILENT_MANAGER : undefined };
  }
}

export function hitRatio({ hits, misses }: Pick<Stats, "hits" | "misses">): number | null {
  return hits + misses > 0 ? hits / (hits + misses) : null;
}
