// Terms and the fence.
//
// A candidate makes a seat (a folder of its own), listens, and hard-links its claim to the name of the next term,
// which only one can do. The winner removes every earlier seat before it reads any data. So a manager is fenced by one
// question, "is my seat still there?": if it is after an append, every successor will see that append. And since
// segments and snapshots are written inside the seat and renamed out of it, a deposed manager cannot publish either.
//
// Old term files can be removed freely. One who claims an old term sees the higher ones, and withdraws.

import { join } from "node:path";
import { codeOf } from "../../../api/errors.js";
import { parseItems, type Folder, type Item } from "../files/folder.js";
import { quietly, readFile, withFile, type Connection, type Disk, type Host, type Listener } from "../host.js";
import { PROTOCOL_VERSION } from "../ipc/protocol.js";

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
  return items.findLast((item) => item.kind !== "seat")?.term ?? 0;
}

function readClaim(disk: Disk, path: string): Claim | undefined {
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
  const term = highestTerm(parseItems(disk.list(folder.path)));
  const claim = term > 0 ? readClaim(disk, folder.term(term)) : undefined;
  return claim && disk.exists(folder.file(claim.seat)) ? { term, claim } : { term };
}

export function leasePath(seat: string): string {
  return join(seat, "lease");
}

/** The manager's role, from winning a term until it is given up or taken away. */
export class Seat {
  private lease: { release(): void } | undefined;
  private readonly claim: string;

  private constructor(
    private readonly host: Host,
    readonly folder: Folder,
    readonly term: number,
    private readonly path: string,
    readonly listener: Listener,
  ) {
    this.claim = this.file("claim");
  }

  /** Stands for a term. Returns the seat if it won. */
  static async take(
    host: Host,
    folder: Folder,
    term: number,
    accept: (c: Connection) => void,
  ): Promise<Seat | undefined> {
    const name = `seat-${term}-${host.randomId()}`;
    const path = folder.file(name);
    let seat: Seat | undefined;
    let won = false;
    try {
      host.disk.makeFolder(path, false);
      seat = new Seat(host, folder, term, path, await host.network.listen(path, accept));
      won = seat.win(name);
    } catch (error) {
      // Another has the term, or has already cleared this seat away.
      if (!["EEXIST", "ENOENT", "ENOTEMPTY"].includes(codeOf(error) ?? "")) throw error;
    } finally {
      if (!won) seat?.listener.close();
      if (!won) quietly(() => host.disk.remove(path));
    }
    return won ? seat : undefined;
  }

  private win(name: string): boolean {
    const { host, folder, term } = this;
    const { disk, network, presence } = host;
    const claim: Claim = {
      protocol: PROTOCOL_VERSION,
      transport: network.transport,
      seat: name,
      address: this.listener.address,
      presence,
      folder: folder.path,
    };
    withFile(disk.open(this.claim, "create"), (file) => file.write(Buffer.from(JSON.stringify(claim)), 0));
    disk.link(this.claim, folder.term(term));
    const items = parseItems(disk.list(folder.path));
    if (highestTerm(items) > term) return false;

    for (const item of items) {
      const path = folder.file(item.name);
      if (item.kind === "term" && item.term < term) quietly(() => disk.remove(path));
      if (item.kind !== "seat" || item.term > term || item.name === name) continue;
      const theirs = readClaim(disk, join(path, "claim"));
      if (theirs?.folder === folder.path) network.tidy(theirs.address);
      // A rival for this same term has lost, and may still be furnishing its seat.
      if (item.term === term) quietly(() => disk.remove(path));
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
  }

  resign(): void {
    this.lease?.release();
    this.listener.close();
    quietly(() => this.host.disk.remove(this.path));
  }
}
