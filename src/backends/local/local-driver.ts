// The driver for one host. Every member appends to the log's last segment and reads it back, so the kernel gives the
// order and no call waits for another process.

import { codeOf, type StorageError } from "../../api/errors.js";
import {
  Postponed,
  type Driver,
  type LogSettings,
  type Member,
  type Progress,
  type Reader,
  type Saved,
} from "../../log/driver.js";
import type { Life } from "../../platform/presence.js";
import type { Goal, Reporter } from "../../replica/log-link.js";
import type { RosterEntry } from "../../replica/roster.js";
import { Folder, ioError, isDamage } from "./files/folder.js";
import { LogReader } from "./files/log-reader.js";
import { LogSync } from "./files/log-sync.js";
import { Opening } from "./files/opening.js";
import { RecordKind } from "./files/record.js";
import { quietly, type Host, type Site } from "./host.js";
import { LogWriter } from "./log-writer.js";
import { Peers } from "./peers.js";

export interface Role {
  /** A guest never deposes a manager, and gives the role up to the first real member. */
  readonly guest: boolean;
  /** Whether it may change a store of an earlier format. */
  readonly migrate: boolean;
}

/** The parts that need the store's real path, which may not exist yet. */
interface Files {
  readonly log: LogReader;
  readonly logSync: LogSync;
  readonly writer: LogWriter;
  readonly peers: Peers;
}

export class LocalDriver implements Driver {
  readonly isDirect = true;
  readonly isLogDurable = false;
  readonly forgetMs = 3_600_000;
  private readonly replica: Reporter;
  private readonly opening: Opening;
  private files: Files | undefined;
  /** Whether a store of format 2 has been read to its end. */
  private isOpen = false;
  /** What keeps the store from being opened. Reads get what the files hold before it is reported. */
  private obstacle: { error: unknown } | undefined;
  private hasPreviewed = false;
  private isListening = false;
  private exiting = false;

  constructor(
    private readonly host: Host,
    private readonly site: Site,
    private readonly member: Member,
    private readonly settings: LogSettings,
    private readonly role: Role,
  ) {
    this.replica = member.replica;
    this.opening = new Opening(host, site, member.replica, role.migrate);
  }

  get isReady(): boolean {
    return this.isOpen && (this.exiting || this.files!.peers.isSettled);
  }

  get term(): number {
    return this.files?.peers.manager?.term ?? 0;
  }

  get saved(): Saved {
    const { log, peers } = this.files!;
    const { position = Infinity, version = Infinity, bytes = 0 } = log.label ?? {};
    return { position, version, bytes, logBytes: log.logBytes, isWanting: peers.manager?.isWanting ?? false };
  }

  append(counter: number, payload: Buffer, urgent: boolean): void {
    this.files!.writer.add(RecordKind.Batch, counter, payload, urgent);
  }

  confirm(done: () => void): void {
    this.files!.writer.confirm(done);
  }

  read(reader: Reader): Progress {
    try {
      const files = (this.files ??= this.connect());
      for (;;) {
        const progress = this.readOn(files, reader);
        if (progress !== "again") return progress;
        if (!reader.spent(0)) return "more";
      }
    } catch (error) {
      if (isDamage(error)) return this.files!.peers.stuck(error);
      // Files come and go while a manager replaces them, or the last member tidies up.
      const isPassing = codeOf(error) === "ENOENT" && this.files !== undefined;
      throw error instanceof Postponed ? error : isPassing ? new Postponed(ioError(error)) : ioError(error);
    }
  }

  unreadBytes(): number {
    try {
      const { log } = (this.files ??= this.connect());
      const { segment } = log;
      return log.isLoading ? this.opening.storedBytes(log.folder) : segment ? segment.file.size() - segment.offset : 0;
    } catch {
      // Reading will say what is wrong.
      return 0;
    }
  }

  exit(): void {
    this.exiting = this.opening.migration.isUrgent = true;
    this.files?.writer.exit();
  }

  hint(hint: Buffer, ordered: boolean): void {
    if (ordered) this.files!.writer.add(RecordKind.Hint, 0, hint, false);
    else this.files!.peers.hint(hint);
  }

  listen(): void {
    this.isListening = true;
    this.files?.peers.listen(true);
  }

  hurry(): void {
    this.files?.peers.election.hurry();
  }

  save(goal: Goal): Promise<void> {
    return this.files!.peers.asManager((manager) => manager.save(goal));
  }

  trim(purge: boolean): Promise<void> {
    return this.files!.peers.asManager((manager) => manager.trim(purge));
  }

  inspect(): void {
    this.files!.peers.manager?.inspect();
  }

  secure(): Promise<void> {
    const { log, logSync } = this.files!;
    return logSync.sync().catch((error: unknown) => {
      // The store may have been destroyed, and removed by its last member, while this one was closing.
      if (!(this.opening.hasLeft && log.isAtStart && log.label === undefined)) throw ioError(error);
    });
  }

  delegate(goal: Goal): Promise<void> {
    return this.files!.peers.request(goal);
  }

  silentMs(member: string): number {
    return this.files!.peers.manager?.silentMs(member) ?? 0;
  }

  lifeOf({ id, profile }: RosterEntry): Life {
    return this.files!.peers.manager?.hub.peers.has(id) ? "alive" : this.host.probe(profile.presence);
  }

  tick(ranMs: number): void {
    const { files } = this;
    this.isListening = this.replica.isListening;
    if (files === undefined) return;
    if (this.isOpen) files.writer.tick();
    files.peers.listen(this.isListening);
    files.peers.tick(ranMs);
  }

  async close(): Promise<void> {
    const { files } = this;
    this.opening.close();
    files?.writer.close();
    await files?.peers.close();
    files?.log.close();
    quietly(() => this.site.left());
  }

  private connect(): Files {
    const { host, site, member, replica, settings } = this;
    const log: LogReader = new LogReader(host.disk, new Folder(site.prepare(), settings.name), {
      record({ kind, member: author, check, payload }) {
        if (author === replica.id) writer.found(check);
        else if (kind === RecordKind.Hint && !log.isLoading) replica.hinted(payload);
      },
      sealed(next) {
        writer.sealed();
        peers.manager?.writer.sealed(next);
      },
    });
    const logSync = new LogSync(host.disk, log);
    const peers = new Peers(host, site, member, log, logSync, this.role.guest, settings.timeout);
    const writer = new LogWriter(host, member, log, peers, settings.fsync === "always" ? logSync : undefined);
    if (this.exiting) writer.exit();
    peers.listen(this.isListening);
    return { log, logSync, writer, peers };
  }

  private readOn({ log, logSync, writer, peers }: Files, reader: Reader): Progress | "again" {
    if (this.obstacle && !log.isLoading) this.reportObstacle(log);
    if (log.isAtStart && !this.prepare(log, reader)) return "more";
    if (this.obstacle && log.isAtStart && this.previewImport(log, reader)) return "end";
    const wasLoading = log.isLoading;
    writer.beginRead();
    const progress = this.readLog(log, reader);
    if (progress === "more") return log.isAtStart ? "again" : progress;
    if (wasLoading && !log.isLoading) {
      // The replica gets its state now, and sends again whatever it still needs to.
      writer.clear();
      logSync.forget();
      this.hasPreviewed = true;
      return progress;
    }
    if (log.place === undefined) {
      if (this.obstacle) this.reportObstacle(log);
      if (!this.opening.hasLeft) log.restart(false);
      return !this.opening.hasLeft || writer.atEnd() ? "again" : progress;
    }
    if (log.segment === undefined && !this.opening.hasLeft) {
      this.opening.prepareSegment(log);
      return "again";
    }
    this.isOpen = true;
    peers.readToEnd();
    return writer.atEnd() ? "again" : progress;
  }

  private readLog(log: LogReader, reader: Reader): Progress {
    try {
      return log.read(reader);
    } catch (error) {
      this.obstacle = undefined;
      throw error;
    }
  }

  private prepare(log: LogReader, reader: Reader): boolean {
    try {
      return this.opening.prepareStore(log.folder, reader);
    } catch (error) {
      if (this.hasPreviewed) throw error;
      this.obstacle = { error };
      return true;
    }
  }

  private previewImport({ folder }: LogReader, reader: Reader): boolean {
    const { obstacle } = this;
    this.obstacle = undefined;
    this.hasPreviewed = this.opening.previewImport(folder, reader);
    if (!this.hasPreviewed) this.obstacle = obstacle;
    return this.hasPreviewed;
  }

  private reportObstacle(log: LogReader): never {
    const { error } = this.obstacle!;
    this.obstacle = undefined;
    log.restart(false);
    throw error as StorageError;
  }
}
