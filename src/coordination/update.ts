import { EMPTY_SPAN, spanOf, toBuffer } from "../data/bytes.js";
import { decodeValue } from "../data/decode.js";
import { pathId, type Segments } from "../data/path.js";
import { find, readCopy } from "../data/read.js";
import { StorageError } from "../api/errors.js";
import { isThenable } from "../replica/listeners.js";
import { Kind, operation } from "../replica/operation.js";
import type { Replica } from "../replica/replica.js";
import { firstToEnd } from "../replica/seen-ttls.js";
import type { TtlChoice, Writes } from "../replica/writes.js";
import type { Claimant, Ticket } from "./claimant.js";

type Change = (current: unknown) => unknown;

/**
 * Read-modify-write by compare-and-swap. An update that loses a race reserves its path, and the log refuses other
 * updates until its turn has come, so that the quickest member cannot starve the rest.
 */
export class Updates {
  /** How many updates here have or await a reservation, by path. */
  private readonly contended = new Map<string, number>();

  constructor(
    private readonly replica: Pick<
      Replica,
      "state" | "overlay" | "hasJoined" | "settings" | "clock" | "logTime" | "call" | "barrier"
    >,
    private readonly writes: Writes,
    private readonly claimant: Claimant,
  ) {}

  async run(path: Segments, change: Change, { ttl, keep, tags }: TtlChoice): Promise<unknown> {
    const { replica, contended } = this;
    const choice = { ttl, keep: keep || ttl === undefined, tags };
    this.writes.admit();
    if (!replica.hasJoined || replica.overlay.hasPending(path[0])) await replica.barrier();
    const id = pathId(path);
    const won = contended.has(id) ? undefined : await this.attempt(path, change, choice);
    if (won) return won.value;

    contended.set(id, (contended.get(id) ?? 0) + 1);
    let ticket: Ticket | undefined;
    try {
      ticket = await this.claimant.acquire(Kind.Reserve, path, "while-moving");
      return await this.persist(path, change, choice);
    } finally {
      if (ticket) this.claimant.release(ticket);
      if (contended.get(id) === 1) contended.delete(id);
      else contended.set(id, contended.get(id)! - 1);
    }
  }

  /** Plain writes do not queue, so even the holder of a reservation can lose. */
  private async persist(path: Segments, change: Change, choice: TtlChoice): Promise<unknown> {
    const { clock, settings } = this.replica;
    for (let firstLossAt: number | undefined; ;) {
      const won = await this.attempt(path, change, choice);
      if (won) return won.value;
      firstLossAt ??= clock.monotonic();
      if (clock.monotonic() - firstLossAt < settings.timeout) continue;
      const message = `Other writes kept changing ${JSON.stringify(path)} for ${settings.timeout} ms.`;
      throw new StorageError("ERR_TIMEOUT", `${message} This update wrote nothing. Use update for those writes too.`);
    }
  }

  private async attempt(path: Segments, change: Change, choice: TtlChoice): Promise<{ value: unknown } | undefined> {
    const { replica, writes } = this;
    writes.admit();
    const now = replica.logTime();
    const root = replica.state.entries.roots.get(path[0]);
    const spot = find(root, path, () => now);
    const version = spot?.node.version ?? 0;
    const seen = firstToEnd(spot, path, now);
    const read = (): unknown => readCopy(replica.state.entries.roots.get(path[0]), path, () => now) ?? null;

    let next: unknown;
    let thrown: { error: unknown } | undefined;
    try {
      next = change(read());
      if (isThenable(next)) next = await next;
    } catch (error) {
      next = undefined;
      thrown = { error };
    }
    writes.admit();
    // Writing nothing, or throwing, is a decision too: it stands only if what it was based on was current.
    const unchanged = next === undefined ? read() : undefined;
    const bytes = next === undefined ? EMPTY_SPAN : spanOf(toBuffer(writes.encode(path, next, choice.tags)));
    const swap = operation(Kind.Swap, path, version, bytes, { ...writes.lifetime(choice), seen });
    if (!(await replica.call(swap))) return undefined;
    if (thrown) throw thrown.error;
    return { value: next === undefined ? unchanged : decodeValue(bytes) };
  }
}
