// Terms and the fence.
//
// A candidate makes a seat (a folder of its own), listens, and hard-links its claim to the name of the next term,
// which only one can do. The winner removes every earlier seat. Snapshots are written inside the seat and renamed out
// of it, so a deposed manager cannot publish one. A manager of format 1 also looked for its seat after each append.
//
// Old term files can be removed freely. One who claims an old term sees the higher ones, and withdraws.

import { join } from "node:path";
import { codeOf } from "../../../api/errors.js";
import { realNow } from "../../../platform/time-of-day.js";
import { GITIGNORE, GUARD, listItems, parseItems, type Folder, type Item } from "../files/folder.js";
import { quietly, readFile, withFile, type Connection, type Disk, type Host, type Listener } from "../host.js";
import { PROTOCOL_VERSION } from "../ipc/protocol.js";

/** A manager whose process cannot be seen from here counts as gone once its lease is this old. */
const UNSEEN_LEASE_MS = 10_000;

/** The contents of a term file. */
export interface Claim {
  readonly protocol: number;
  readonly transport: string;
  readonly seat: string;
  readonly address: string;
  readonly presence: string;
  /** Where the manager took the store to be. A copy of the folder must not lead to it. */
  readonly folder: string;
}

export interface Incumbent {
  /** The highest term that the folder shows; 0 if none. */
  readonly term: number;
  /** Missing where nobody can be holding that term. */
  readonly claim?: Claim;
}

function highestTerm(items: Item[]): number {
  return items.findLast(({ kind }) => kind === "term" || kind === "old-log")?.number ?? 0;
}

export function readClaim(disk: Disk, path: string): Claim | undefined {
  try {
    const claim = JSON.parse(readFile(disk, path).toString()) as Claim | null;
    return typeof claim?.address === "string" && parseItems([claim.seat])[0]?.kind === "seat" ? claim : undefined;
  } catch (error) {
    // Claims are not synced, so power loss can leave one empty.
    if (error instanceof SyntaxError || codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

export function readIncumbent(disk: Disk, folder: Folder): Incumbent {
  const term = highestTerm(listItems(disk, folder));
  const claim = term > 0 ? readClaim(disk, folder.term(term)) : undefined;
  return claim && disk.exists(folder.file(claim.seat)) ? { term, claim } : { term };
}

/** The claim of a manager that is not known to have died, in this very folder. */
export function livingIncumbent({ disk, probe }: Pick<Host, "disk" | "probe">, folder: Folder): Claim | undefined {
  const { claim } = readIncumbent(disk, folder);
  const life = claim && probe(claim.presence);
  if (life !== "unknown") return life === "alive" && folder.isAt(claim!.folder) ? claim : undefined;
  const renewedAt = (disk.stat(leasePath(folder.file(claim!.seat))) ?? disk.stat(folder.file(claim!.seat)))?.modifiedMs;
  return Math.abs(realNow() - (renewedAt ?? 0)) < UNSEEN_LEASE_MS ? claim : undefined;
}

export function leasePath(seat: string): string {
  return join(seat, "lease");
}

/** The manager's role, from winning a term until it is given up or taken away. */
export class Seat {
  private lease: { release(): void } | undefined;
  /** Missing in a seat that is only taken to change the files. */
  listener: Listener | undefined;
  private readonly name: string;
  private readonly path: string;
  private readonly claim: string;

  private constructor(
    private readonly host: Host,
    readonly folder: Folder,
    readonly term: number,
  ) {
    this.name = `seat-${term}-${host.randomId()}`;
    this.path = folder.file(this.name);
    this.claim = this.file("claim");
  }

  /** Stands for a term. Returns the seat if it won, and else what went wrong, unless it lost to a rival. */
  static async take(
    host: Host,
    folder: Folder,
    term: number,
    accept: (c: Connection) => void,
  ): Promise<Seat | { cause: unknown }> {
    const seat = new Seat(host, folder, term);
    try {
      host.disk.makeFolder(seat.path, false);
      seat.listener = await host.network.listen(seat.path, accept);
      return seat.win() ? seat : (seat.withdraw() ?? { cause: undefined });
    } catch (cause) {
      seat.withdraw(cause);
      const winner = readClaim(host.disk, folder.term(term))?.seat ?? seat.name;
      const hasRival = winner !== seat.name || highestTerm(listItems(host.disk, folder)) > term;
      return { cause: hasRival || codeOf(cause) === "EEXIST" ? undefined : cause };
    }
  }

  /** The same at once, for one who will serve no members. */
  static seize(host: Host, folder: Folder, term: number): Seat | undefined {
    const seat = new Seat(host, folder, term);
    try {
      host.disk.makeFolder(seat.path, false);
      return seat.win() ? seat : seat.withdraw();
    } catch (error) {
      return seat.withdraw(error);
    }
  }

  private withdraw(error?: unknown): undefined {
    this.resign();
    // With these, another has the term, or has already cleared this seat away.
    if (error !== undefined && !["EEXIST", "ENOENT", "ENOTEMPTY"].includes(codeOf(error) ?? "")) throw error as Error;
  }

  private win(): boolean {
    const { host, folder, term, name } = this;
    const { disk, network, presence } = host;
    const claim: Claim = {
      protocol: PROTOCOL_VERSION,
      transport: network.transport,
      seat: name,
      address: this.listener?.address ?? "",
      presence,
      folder: folder.path,
    };
    withFile(disk.open(this.claim, "create"), (file) => file.write(Buffer.from(JSON.stringify(claim)), 0));
    disk.link(this.claim, folder.term(term));
    const items = parseItems(disk.list(folder.path));
    if (highestTerm(items) > term) return false;

    for (const item of items) {
      const path = folder.file(item.name);
      if (item.kind === "term" && item.number < term) quietly(() => disk.remove(path));
      if (item.kind !== "seat" || item.number > term || item.name === name) continue;
      const theirs = readClaim(disk, join(path, "claim"));
      if (theirs && folder.isAt(theirs.folder)) network.tidy(theirs.address);
      // A rival for this same term has lost, and may still be furnishing its seat.
      if (item.number === term) quietly(() => disk.remove(path));
      else disk.remove(path);
    }
    this.lease = host.lease(leasePath(this.path));
    return true;
  }

  /** The fence. */
  held(): boolean {
    return this.host.disk.exists(this.claim);
  }

  /** Whether others can still find this manager. */
  posted(): boolean {
    return this.held() && this.host.disk.exists(this.folder.term(this.term));
  }

  /** A place for a file that is to be published, or removed, only while the seat is held. */
  file(name: string): string {
    return join(this.path, name);
  }

  /** Removes a file of the store by way of the seat, so that a deposed manager cannot remove its successor's. */
  async remove(path: string): Promise<void> {
    await this.host.disk.rename(path, this.file("removed"));
    await this.host.disk.discard(this.file("removed"));
    // It may hold data that was to be destroyed.
    await this.host.disk.syncFolder(this.path);
  }

  resign(): void {
    this.lease?.release();
    this.listener?.close();
    quietly(() => this.host.disk.remove(this.path));
  }

  /** After resigning: removes the folder, if this term's file is all that it holds. */
  removeFolder(): void {
    const { disk } = this.host;
    const { folder, term } = this;
    const names = disk.list(folder.path);
    if (names.some((name) => name !== GUARD && name !== GITIGNORE && folder.file(name) !== folder.term(term))) return;
    for (const name of names) disk.remove(folder.file(name));
    disk.removeFolder(folder.path);
  }
}
