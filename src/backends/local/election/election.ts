// A handle's standing towards the manager: it follows the one there is, and else stands for the role. No write waits
// for any of this.

import { isAbsolute } from "node:path";
import { codeOf, StorageError } from "../../../api/errors.js";
import type { Reporter } from "../../../replica/log-link.js";
import { ioError, makeFolder, type Folder } from "../files/folder.js";
import type { Connection, Host } from "../host.js";
import { Hub } from "../ipc/hub.js";
import type { ManagerLink } from "../ipc/manager-link.js";
import { PROTOCOL_VERSION, protocolMismatch } from "../ipc/protocol.js";
import { livingIncumbent, readIncumbent, Seat, type Claim } from "./seat.js";
import { StallWatch } from "./stall-watch.js";

const POLL_MS = 20;
const RETRY_MS = { first: 100, last: 2000 };
/** Files that come and go explain a failed attempt only so many times in a row. */
const MOST_LOSSES = 5;
/** How long a guest leaves the role to real members. */
const COURTESY_MS = 1000;

/** A term of this handle's as the manager. */
export interface Term {
  readonly ended: Promise<void>;
  stop(): void;
  /** Lets go of the files and the seat. */
  vacate(closing: boolean): Promise<void>;
}

export interface Candidate {
  /** Makes the folder, if it has been removed. */
  prepare(): void;
  /** Whether its replica is fit to save the store from. */
  mayLead(): boolean;
  lead(seat: Seat, hub: Hub): Term;
  follow(connection: Connection): ManagerLink;
  /** Something about the election has changed. */
  changed(): void;
}

export class Election {
  link: ManagerLink | undefined;
  /** Whether it is known that this handle may be a member: the manager, if there is one, is within its reach. */
  isSettled = false;
  /** Whether the last attempt ended in an error. */
  isFailing = false;
  /** Why this handle neither has a manager nor is one, if that is known. */
  obstacle: StorageError | undefined;
  private losses = 0;
  private term: Term | undefined;
  /** A deposed manager's connections. They stay open while it stands again, so that it is not raced by members. */
  private lingering: Hub | undefined;
  private watch: StallWatch | undefined;
  /** The last term that this handle may have won. Its seat stays behind if it cannot be removed. */
  private ownTerm = 0;
  private closed = false;
  private endPause: (() => void) | undefined;
  private running: Promise<void> | undefined;

  constructor(
    private readonly host: Host,
    private readonly replica: Reporter,
    private readonly candidate: Candidate,
    private readonly isGuest: boolean,
  ) {}

  start(folder: Folder): void {
    this.running ??= Promise.resolve().then(() => this.run(folder));
  }

  /** If it is pausing after a failure, it tries again now. */
  hurry(): void {
    if (this.isFailing) this.endPause?.();
  }

  tick(ranMs: number): void {
    const { watch, link } = this;
    if (link?.wire.heard) {
      link.wire.heard = false;
      watch?.heard();
    } else {
      watch?.heardNothing(ranMs);
      if (this.isStalled || watch?.hopeless) link?.stop();
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    this.term?.stop();
    this.link?.stop();
    this.endPause?.();
    await this.running;
    this.lingering?.close();
  }

  private get isStalled(): boolean {
    return !this.isGuest && this.watch?.stalled === true;
  }

  private async run(folder: Folder): Promise<void> {
    const { replica } = this;
    for (let retryMs = RETRY_MS.first, vanished = 0; !this.closed;) {
      try {
        await this.attempt(folder);
        retryMs = RETRY_MS.first;
        vanished = 0;
      } catch (cause) {
        this.lingering?.close();
        // Files come and go while managers change.
        if (this.closed || (codeOf(cause) === "ENOENT" && ++vanished < 5)) continue;
        const error = (this.obstacle = ioError(cause));
        const isPassing = error.code === "ERR_IO" && replica.hasJoined;
        this.isFailing = true;
        this.isSettled &&= isPassing;
        this.candidate.changed();
        if (isPassing) replica.fault(error);
        else replica.blocked(error);
        await this.sleep(retryMs);
        retryMs = Math.min(2 * retryMs, RETRY_MS.last);
      }
    }
  }

  private async attempt(folder: Folder): Promise<void> {
    const { host } = this;
    this.candidate.prepare();
    if (!(await host.network.ready()) || this.closed) return;
    const { term, claim } = readIncumbent(host.disk, folder);
    const abandoned = term === this.ownTerm && claim?.presence === host.presence;
    const found = claim && !abandoned ? await this.approach(folder, claim) : "vacant";
    if (this.closed) return typeof found === "object" ? found.close() : undefined;
    if (found === "vacant") return this.stand(folder, term);
    this.losses = 0;
    this.lingering?.close();
    if (found !== "wait") return this.follow(folder, found);
    this.settle();
    return this.sleep(POLL_MS);
  }

  private async approach(folder: Folder, claim: Claim): Promise<Connection | "vacant" | "wait"> {
    const { host } = this;
    const seat = folder.file(claim.seat);
    if (this.watch?.seat !== seat) this.watch = new StallWatch(host.disk, seat);
    if (this.isStalled || (!folder.isAt(claim.folder) && isAbsolute(claim.address))) return "vacant";
    const life = host.probe(claim.presence);
    if (life === "dead") return "vacant";
    // The earlier release takes a seat before it finds that it cannot read the store. A migration needs no address.
    if (claim.protocol < PROTOCOL_VERSION || (claim.address === "" && folder.isAt(claim.folder))) return "wait";
    if (claim.protocol !== PROTOCOL_VERSION) throw protocolMismatch(claim.protocol);
    if (claim.transport !== host.network.transport) throw transportMismatch(claim, host);
    if (claim.address === "") return "vacant";
    const connecting = host.network.connect(claim.address, seat);
    // The way to a manager that lives may lead through a process that is stopped.
    if (life === "alive" && folder.isAt(claim.folder) && !this.isGuest) this.settle();
    const connection = await connecting;
    if (typeof connection === "object") return connection;
    if (connection === "missing") this.obstacle = outOfReach(claim);
    return connection === "refused" || host.probe(claim.presence) === "dead" || !host.disk.exists(seat)
      ? "vacant"
      : "wait";
  }

  private settle(): void {
    if (this.isSettled && !this.isFailing) return;
    this.isSettled = true;
    this.isFailing = false;
    this.candidate.changed();
  }

  private async follow(folder: Folder, connection: Connection): Promise<void> {
    const link = (this.link = this.candidate.follow(connection));
    this.obstacle = undefined;
    const since = this.host.clock.monotonic();
    this.watch?.connected();
    this.replica.setLinked(true);
    this.settle();
    const refusal = await link.ended;
    this.link = undefined;
    this.replica.setLinked(false);
    this.candidate.changed();
    if (refusal) throw refusal;
    if (this.isGuest) await this.yieldRole(folder);
    else if (this.host.clock.monotonic() - since < 1) await this.sleep(1);
  }

  private async stand(folder: Folder, lastTerm: number): Promise<void> {
    const { host, replica } = this;
    if (this.isSettled) replica.setLinked(false);
    if (!this.candidate.mayLead()) {
      this.lingering?.close();
      return this.sleep(POLL_MS);
    }
    const term = (this.ownTerm = Math.max(lastTerm, replica.state.term) + 1);
    const hub = new Hub();
    makeFolder(host.disk, folder);
    const outcome = await Seat.take(host, folder, term, hub.accept);
    const won = outcome instanceof Seat;
    this.lingering?.close();
    this.lingering = hub;
    replica.diagnostics.note(
      `${won ? "won" : "lost"} term ${term}${this.isStalled ? " after a stall" : ""} in ${folder.path}`,
    );
    if (won) return this.lead(outcome, hub);
    this.ownTerm = 0;
    hub.close();
    if (outcome.cause && ++this.losses >= MOST_LOSSES) throw ioError(outcome.cause);
  }

  private async lead(seat: Seat, hub: Hub): Promise<void> {
    const term = (this.term = this.candidate.lead(seat, hub));
    this.watch = this.obstacle = undefined;
    this.losses = 0;
    this.isSettled = true;
    this.isFailing = false;
    if (this.closed) term.stop();
    // First, so that the handle is the manager by the time it counts as connected.
    this.candidate.changed();
    this.replica.setLinked(true);
    await term.ended;
    this.term = undefined;
    this.replica.setLinked(false);
    this.candidate.changed();
    await term.vacate(this.closed);
    if (this.isGuest) await this.yieldRole(seat.folder);
  }

  /** Waits until another has taken the role, or long enough for one to. */
  private async yieldRole(folder: Folder): Promise<void> {
    this.lingering?.close();
    for (let ms = 0; ms < COURTESY_MS && !this.closed; ms += POLL_MS) {
      await this.sleep(POLL_MS);
      if (livingIncumbent(this.host, folder)) return;
    }
  }

  private sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.closed) return resolve();
      this.endPause = () => {
        timer.cancel();
        this.endPause = undefined;
        resolve();
      };
      const timer = this.host.clock.after(ms, this.endPause);
    });
  }
}

function outOfReach({ address }: Claim): StorageError {
  const advice = isAbsolute(address)
    ? "The store's volume holds no sockets, so all members must share that folder too, or use another volume."
    : "The store's volume may not share sockets between containers. Use one that does.";
  return new StorageError("ERR_IO", `The manager's socket "${address}" cannot be found from here. ${advice}`);
}

function transportMismatch(claim: Claim, host: Host): StorageError {
  return new StorageError(
    "ERR_INCOMPATIBLE",
    `This store's manager uses the transport "${claim.transport}", and this handle "${host.network.transport}". ` +
      "Give every member the same transport option.",
  );
}
