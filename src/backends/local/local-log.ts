// A handle's way to the log on this host: follow the manager if there is one, else stand for the role.

import { isAbsolute } from "node:path";
import { nextTurn, ticker, type Timer } from "../../platform/clock.js";
import { codeOf, StorageError } from "../../api/errors.js";
import type { Goal, Log, LogSettings, Subscriber } from "../backend.js";
import { readIncumbent, Seat, type Claim } from "./election/seat.js";
import { Folder, ioError } from "./files/folder.js";
import { quietly, type Connection, type Host } from "./host.js";
import { Lobby } from "./lobby.js";
import { Manager, TICK_MS, type Sender } from "./manager.js";
import { PROTOCOL_VERSION, protocolMismatch } from "./ipc/protocol.js";
import { readState, surveyVacancy } from "./survey.js";
import { Uplink } from "./uplink.js";
import { Vigil } from "./election/stall-watch.js";

const POLL_MS = 20;
const RETRY_MS = { first: 100, last: 2000 };
/** How long a guest leaves the role to real members. */
const COURTESY_MS = 1000;
/** How long a newcomer leaves the role to members whose log is gone. Their manager finds out at its next tick. */
const STAND_BACK_MS = 3 * TICK_MS;
/** Terms that a removed log may have used are skipped. */
const LOST_TERMS = 1000;

/** Where a store's files are, and whether they are meant to last. */
export interface Site {
  /** Makes the folder that holds the snapshot, and returns its path. */
  prepare(): string;
  /** Whether the files are left over from a run whose data was not to outlive it. */
  isLeftOver(): boolean;
  /** This handle holds the data. */
  arrived(): void;
  left(): void;
}

export class LocalLog implements Log {
  private sender: Sender | undefined;
  private manager: Manager | undefined;
  private uplink: Uplink | undefined;
  /** A deposed manager's connections. They stay open while it stands again, so that it is not raced by members. */
  private lingering: Lobby | undefined;
  private vigil: Vigil | undefined;
  private stoodBackMs = 0;
  /** The last term that this handle may have won. Its seat stays behind if it cannot be removed. */
  private ownTerm = 0;
  private closed = false;
  /** The pause between attempts, if one is under way. */
  private pause: { end(): void; mayHurry: boolean } | undefined;
  private readonly timer: Timer;
  private readonly running: Promise<void>;

  constructor(
    private readonly host: Host,
    private readonly site: Site,
    private readonly subscriber: Subscriber,
    private readonly settings: LogSettings,
    private readonly guest: boolean,
  ) {
    this.timer = ticker(host.clock, TICK_MS, (ranMs) => this.watch(ranMs));
    this.running = this.run();
  }

  append(counter: number, payload: Buffer): void {
    this.sender?.append(counter, payload);
  }

  barrier(id: number, goal: Goal): void {
    this.sender?.barrier(id, goal);
  }

  hint(hint: Buffer): void {
    this.sender?.hint(hint);
  }

  hurry(): void {
    if (this.pause?.mayHurry) this.pause.end();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.timer.cancel();
    this.manager?.stop();
    this.uplink?.stop();
    this.pause?.end();
    await this.running;
    this.lingering?.close();
    quietly(() => this.site.left());
  }

  private async run(): Promise<void> {
    await nextTurn(this.host.clock);
    for (let retryMs = RETRY_MS.first, vanished = 0; !this.closed;) {
      try {
        await this.attempt();
        retryMs = RETRY_MS.first;
        vanished = 0;
      } catch (cause) {
        this.lingering?.close();
        // Files come and go while managers change.
        if (this.closed || (codeOf(cause) === "ENOENT" && ++vanished < 5)) continue;
        const error = ioError(cause);
        if (error.code === "ERR_IO") await this.preview();
        if (error.code === "ERR_IO" && this.subscriber.hasJoined) this.subscriber.fault(error);
        else this.subscriber.blocked(error);
        await this.sleep(retryMs, true);
        retryMs = Math.min(2 * retryMs, RETRY_MS.last);
      }
    }
  }

  private openFolder(): Folder {
    return new Folder(this.site.prepare(), this.settings.name);
  }

  private async attempt(): Promise<void> {
    const folder = this.openFolder();
    this.host.disk.makeFolder(folder.path, true);
    const incumbent = readIncumbent(this.host.disk, folder);
    const { claim } = incumbent;
    const abandoned = incumbent.term === this.ownTerm && claim?.presence === this.host.presence;
    const found = claim && !abandoned ? await this.approach(folder, claim) : "vacant";
    if (found === "vacant") return this.stand(folder, incumbent.term);
    this.lingering?.close();
    if (found === "wait") return this.sleep(POLL_MS);
    return this.follow(found);
  }

  private async approach(folder: Folder, claim: Claim): Promise<Connection | "vacant" | "wait"> {
    const { host } = this;
    const seat = folder.file(claim.seat);
    if (this.vigil?.seat !== seat) this.vigil = new Vigil(host.disk, seat);
    if (this.stalled || (claim.folder !== folder.path && isAbsolute(claim.address))) return "vacant";
    const dead = (): boolean => host.probe(claim.presence) === "dead";
    if (claim.protocol !== PROTOCOL_VERSION || claim.transport !== host.network.transport) {
      if (dead()) return "vacant";
      throw claim.protocol !== PROTOCOL_VERSION ? protocolMismatch(claim.protocol) : transportMismatch(claim, host);
    }
    const connection = await host.network.connect(claim.address, seat);
    if (typeof connection === "object") return connection;
    return connection === "refused" || dead() || !host.disk.exists(seat) ? "vacant" : "wait";
  }

  private get stalled(): boolean {
    return !this.guest && this.vigil?.stalled === true;
  }

  private async follow(connection: Connection): Promise<void> {
    const { subscriber, settings, guest } = this;
    const uplink = new Uplink(connection, subscriber, { durable: settings.fsync === "always", guest }, () =>
      this.link(uplink),
    );
    this.uplink = uplink;
    this.vigil?.connected();
    if (this.closed) uplink.stop();
    const refusal = await uplink.ended;
    this.uplink = undefined;
    this.unlink();
    if (refusal) throw refusal;
    if (guest) await this.yieldRole();
    else if (!uplink.welcomed) await this.sleep(1);
  }

  private async stand(folder: Folder, lastTerm: number): Promise<void> {
    const { host, subscriber } = this;
    const { savedTerm, orphaned } = surveyVacancy(host, folder);
    const uninformed = orphaned && !subscriber.hasJoined;
    if (uninformed && (this.stoodBackMs += POLL_MS) <= STAND_BACK_MS) return this.sleep(POLL_MS);

    const term = Math.max(lastTerm, savedTerm + (uninformed ? LOST_TERMS : 0), subscriber.state.term) + 1;
    const lobby = new Lobby();
    this.ownTerm = term;
    const seat = await Seat.take(host, folder, term, lobby.accept);
    if (!seat) this.ownTerm = 0;
    this.lingering?.close();
    this.lingering = lobby;
    subscriber.diagnostics.note(
      `${seat ? "won" : "lost"} term ${term}${this.stalled ? " after a stall" : ""} in ${folder.path}`,
    );
    return seat ? this.lead(seat, lobby) : lobby.close();
  }

  private async lead(seat: Seat, lobby: Lobby): Promise<void> {
    const { host, subscriber, settings, guest } = this;
    this.vigil = undefined;
    const leftOver = this.site.isLeftOver();
    const manager = (this.manager = new Manager({ host, seat, lobby, subscriber, settings, guest, leftOver }));
    try {
      // Whole terms can pass, and their files go, while a candidate is frozen. Terms must never go back.
      if (this.closed || surveyVacancy(host, seat.folder).savedTerm >= seat.term) return;
      await manager.start();
      subscriber.setManager(true);
      this.link(manager);
      manager.serve();
      await manager.ended;
    } catch (error) {
      // What a deposed manager reads may be changing under it, and proves nothing.
      if (seat.posted()) throw error;
    } finally {
      this.unlink();
      subscriber.setManager(false);
      this.manager = undefined;
      await manager.vacate(this.closed);
    }
    if (guest) await this.yieldRole();
  }

  /** Waits until another has taken the role, or long enough for one to. */
  private async yieldRole(): Promise<void> {
    this.lingering?.close();
    for (let ms = 0; ms < COURTESY_MS && !this.closed; ms += POLL_MS) {
      await this.sleep(POLL_MS);
      const { claim } = readIncumbent(this.host.disk, this.openFolder());
      if (claim && this.host.probe(claim.presence) !== "dead") return;
    }
  }

  private link(sender: Sender): void {
    this.sender = sender;
    quietly(() => this.site.arrived());
    this.subscriber.connected();
  }

  private unlink(): void {
    this.sender = undefined;
    this.subscriber.disconnected();
  }

  /** Where nobody can be manager, as on a read-only disk, reads still get what the files hold. */
  private async preview(): Promise<void> {
    const { host, subscriber } = this;
    if (subscriber.state.origin !== "" || !this.settings.persist) return;
    try {
      const state = await readState(host, this.openFolder());
      if (state) subscriber.restore(state);
    } catch {
      // The fault that led here is the one to report.
    }
  }

  private watch(ranMs: number): void {
    const { vigil, uplink } = this;
    uplink?.tick(ranMs);
    if (uplink?.wire.heard) {
      uplink.wire.heard = false;
      vigil?.heard();
    } else {
      vigil?.heardNothing(ranMs);
      if (this.stalled || vigil?.hopeless) uplink?.stop();
    }
  }

  private sleep(ms: number, mayHurry = false): Promise<void> {
    return new Promise((resolve) => {
      if (this.closed) return resolve();
      const done = (): void => {
        timer.cancel();
        this.pause = undefined;
        resolve();
      };
      const timer = this.host.clock.after(ms, done);
      this.pause = { end: done, mayHurry };
    });
  }
}

function transportMismatch(claim: Claim, host: Host): StorageError {
  return new StorageError(
    "ERR_INCOMPATIBLE",
    `This store's manager uses the transport "${claim.transport}", and this handle "${host.network.transport}". ` +
      "Give every member the same transport option.",
  );
}
