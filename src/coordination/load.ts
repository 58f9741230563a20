import { spanOf, toBuffer, type Span } from "../data/bytes.js";
import { decodeValue } from "../data/decode.js";
import { encodeValue } from "../data/encode.js";
import { pathId, type Segments } from "../data/path.js";
import { find, readCopy } from "../data/read.js";
import { nextTurn } from "../platform/clock.js";
import { Kind, operation } from "../replica/operation.js";
import type { Reads } from "../replica/reads.js";
import type { Replica } from "../replica/replica.js";
import type { Writes } from "../replica/writes.js";
import type { Claimant } from "./claimant.js";

export interface Load {
  readonly path: Segments;
  readonly loader: () => unknown;
  readonly ttl: number | undefined;
  readonly staleForMs: number;
}

interface Outcome {
  /** Missing if the loader returned nothing. */
  readonly bytes: Span | undefined;
  /** The path was deleted while this value was being loaded. */
  readonly outdated?: boolean;
}

/** One load of a path, shared by this handle's callers. */
interface Flight {
  outcome?: Promise<Outcome>;
  loaderStarted: boolean;
}

/** `getOrSet`. The callers in a process share a flight, and the flights of all processes queue in the log. */
export class Loads {
  private readonly flights = new Map<string, Flight>();

  constructor(
    private readonly replica: Pick<Replica, "overlay" | "dispatcher" | "settings" | "clock" | "log" | "now" | "call">,
    private readonly reads: Reads,
    private readonly writes: Writes,
    private readonly claimant: Claimant,
  ) {}

  async getOrSet(load: Load): Promise<unknown> {
    this.reads.refresh(false);
    const found = this.look(load.path);
    if (found && (found.fresh || load.staleForMs > 0)) {
      if (!found.fresh && !this.flights.has(pathId(load.path))) this.refresh(load);
      this.reads.hit(load.path[0]);
      // A loop of hits would never leave the microtask queue.
      if (this.replica.log.isOverdue()) await nextTurn(this.replica.clock);
      return found.value;
    }
    this.reads.misses++;
    for (;;) {
      const flight = this.flight(load);
      const cameLate = flight.loaderStarted;
      const { bytes, outdated } = await flight.outcome!;
      // A caller who came after the loader began may also have come after the delete.
      if (!(outdated && cameLate)) return bytes && decodeValue(bytes);
    }
  }

  private look(path: Segments): { value: unknown; fresh: boolean } | undefined {
    const now = this.replica.now();
    const root = this.replica.overlay.root(path[0]);
    const spot = find(root, path, () => now);
    if (!spot) return undefined;
    const fresh = !spot.expiry || spot.expiry.deadline - spot.expiry.staleForMs > now;
    return { value: readCopy(root, path, () => now), fresh };
  }

  private refresh(load: Load): void {
    const outcome = this.flight(load).outcome!;
    // Nobody awaits it, so a failure goes where a listener's would.
    this.replica.dispatcher.post(() =>
      outcome.catch((error: unknown) => {
        if (!this.writes.closed) throw error;
      }),
    );
  }

  private flight(load: Load): Flight {
    const id = pathId(load.path);
    let flight = this.flights.get(id);
    if (flight === undefined) {
      this.flights.set(id, (flight = { loaderStarted: false }));
      flight.outcome = this.fly(load, flight).finally(() => this.flights.delete(id));
    }
    return flight;
  }

  private async fly({ path, loader, ttl, staleForMs }: Load, flight: Flight): Promise<Outcome> {
    const { replica, writes } = this;
    writes.admit();
    const ticket = await this.claimant.acquire(Kind.Load, path, "while-connected");
    try {
      const ready = ticket.loaded ? { bytes: ticket.loaded } : this.ifFresh(path);
      if (ready) return ready;

      flight.loaderStarted = true;
      const value = await loader();
      if (value === undefined) return { bytes: undefined };
      writes.admit();
      const bytes = spanOf(toBuffer(writes.encode(path, value)));
      const ms = staleForMs > 0 ? (ttl ?? replica.settings.ttl) + staleForMs : ttl;
      if (
        await replica.call(operation(Kind.Fill, path, staleForMs, bytes, writes.lifetime({ ttl: ms, keep: false })))
      ) {
        return { bytes };
      }
      return this.ifFresh(path) ?? { bytes, outdated: true };
    } finally {
      this.claimant.release(ticket);
    }
  }

  private ifFresh(path: Segments): Outcome | undefined {
    const found = this.look(path);
    return found?.fresh ? { bytes: spanOf(toBuffer(encodeValue(found.value))) } : undefined;
  }
}
