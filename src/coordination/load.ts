// `getOrSet`. The callers of one path in a handle share a flight, and the flights of all handles queue in the log.
//
// A caller may come after a delete, and yet join a flight whose result is from before it. Such a caller waits for the
// flight and then starts over. Once is enough, since any later flight begins after its call.

import { StorageError } from "../api/errors.js";
import { Warnings } from "../api/warnings.js";
import { spanOf, toBuffer, type Span } from "../data/bytes.js";
import { decodeValue } from "../data/decode.js";
import { encodeValue } from "../data/encode.js";
import { describePath, pathId, type Segments } from "../data/path.js";
import { find, readCopy, type Reader } from "../data/read.js";
import { callMarked, isAwaitedBy, type MarkedCall } from "../platform/async-stack.js";
import { nextTurn, type Timer } from "../platform/clock.js";
import { Kind, operation } from "../replica/operation.js";
import type { Reads } from "../replica/reads.js";
import type { Replica } from "../replica/replica.js";
import type { Writes } from "../replica/writes.js";
import type { Claimant, Ticket } from "./claimant.js";

/** How often a hit asks whether the turn should end. A few in a slow turn are no loop, and need not wait. */
const HITS_PER_LOOK = 16;

export interface Load {
  readonly path: Segments;
  readonly loader: (context?: { signal: AbortSignal }) => unknown;
  readonly ttl: number | undefined;
  readonly tags: readonly string[] | undefined;
  readonly staleForMs: number;
  readonly timeoutMs: number | undefined;
}

/** `bytes` is missing if the loader returned nothing. `outdated` says that the path was deleted meanwhile. */
type Outcome = { readonly bytes: Span | undefined; readonly outdated?: boolean } | { readonly error: unknown };

interface Caller {
  readonly load: Load;
  readonly calledAtMs: number;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
  flight?: Flight;
  timer?: Timer;
  /** It joined after the loader had begun. */
  cameLate: boolean;
  /** It joined when a delete may already have overtaken the flight. */
  mayFollowDelete: boolean;
}

interface Flight {
  readonly id: string;
  readonly path: Segments;
  /** Those of its first caller. Its claim names them, so that invalidating one spoils it. */
  readonly tags: readonly string[] | undefined;
  readonly callers: Set<Caller>;
  /** The log's position when it asked for its claim. */
  readonly position: number;
  ticket?: Ticket;
  slowTimer?: Timer;
  loaderStarted: boolean;
  running?: { readonly caller: Caller; readonly controller: AbortController | undefined; call?: MarkedCall };
}

interface Cached {
  readonly value: unknown;
  readonly fresh: boolean;
}

const readCached: Reader<Cached> = (root, path, now, keeper) => {
  const spot = find(root, path, now, keeper);
  if (!spot) return undefined;
  const fresh = !spot.expiry || spot.expiry.deadline - spot.expiry.staleForMs > now();
  return { value: readCopy(root, path, now, keeper), fresh };
};

function refuseOwnLoad(path: Segments): never {
  const message = `The loader of ${describePath(path)} called getOrSet on that path, and would wait for itself.`;
  throw new StorageError("ERR_INVALID_ARGUMENT", `${message} Cache the inner result under another path.`);
}

type Source = Pick<Replica, "state" | "overlay" | "dispatcher" | "settings" | "clock" | "log" | "now" | "call">;

export class Loads {
  private readonly flights = new Map<string, Flight>();
  private hits = 0;
  private readonly warnings = new Warnings();
  /** The flight whose loader is on the stack. */
  private calling: Flight | undefined;
  private warnedAtMs = -Infinity;

  constructor(
    private readonly replica: Source,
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
      if (++this.hits % HITS_PER_LOOK === 0 && this.replica.log.isOverdue()) await nextTurn(this.replica.clock);
      return found.value;
    }
    const flight = this.flights.get(pathId(load.path));
    // Only during a refresh is there something to find.
    if (flight && flight === this.calling) return found ? found.value : refuseOwnLoad(load.path);
    this.reads.misses++;
    const { caller, answer } = this.call(load, true);
    const loading = flight?.running?.call;
    if (loading && (await isAwaitedBy(loading)) && this.leave(caller)) {
      return found ? found.value : refuseOwnLoad(load.path);
    }
    return await answer;
  }

  private look(path: Segments): Cached | undefined {
    const time = this.replica.now();
    return this.reads.lookUp(path, readCached, () => time);
  }

  private refresh(load: Load): void {
    // Nobody awaits it, so a failure goes where a listener's would.
    const refreshed = this.call(load, false).answer.catch((error: unknown) => {
      if (!this.writes.closed) throw error;
    });
    this.replica.dispatcher.post(() => refreshed);
  }

  private call(load: Load, isAwaited: boolean): { caller: Caller; answer: Promise<unknown> } {
    const { clock } = this.replica;
    const calledAtMs = clock.monotonic();
    let caller!: Caller;
    const answer = new Promise((resolve, reject) => {
      caller = { load, calledAtMs, resolve, reject, cameLate: false, mayFollowDelete: false };
    });
    if ((load.timeoutMs ?? Infinity) < Infinity) {
      caller.timer = clock.after(load.timeoutMs!, () => this.timeOut(caller));
      caller.timer.keepAlive(isAwaited);
    }
    const flight = this.flights.get(pathId(load.path));
    if (flight) {
      caller.cameLate = flight.loaderStarted;
      caller.mayFollowDelete = this.mayBeOvertaken(flight);
    }
    this.join(caller);
    return { caller, answer };
  }

  /** Returns false if the caller has already been answered. */
  private leave(caller: Caller): boolean {
    const flight = caller.flight!;
    if (!flight.callers.delete(caller)) return false;
    caller.timer?.cancel();
    if (flight.running?.caller === caller || flight.callers.size === 0) this.land(flight, undefined);
    return true;
  }

  private mayBeOvertaken({ path, tags, ticket, position }: Flight): boolean {
    const { overlay, state } = this.replica;
    if (overlay.hasPending(path[0]) || (tags && overlay.isInvalidating(tags))) return true;
    // Without its claim in the log, the flight has either not begun or already has its result.
    return (ticket && this.claimant.claimOf(ticket))?.spoiled ?? state.position !== position;
  }

  private join(caller: Caller): void {
    const { path, tags } = caller.load;
    const id = pathId(path);
    caller.flight = this.flights.get(id);
    if (caller.flight) return void caller.flight.callers.add(caller);

    const { state } = this.replica;
    const flight: Flight = {
      id,
      path,
      tags,
      callers: new Set([caller]),
      position: state.position,
      loaderStarted: false,
    };
    this.flights.set(id, (caller.flight = flight));
    this.watchForSlowness(flight, 1);
    this.fly(flight).then(
      (outcome) => this.land(flight, outcome),
      (error: unknown) => this.land(flight, { error }),
    );
  }

  /** Gives no outcome if the flight was abandoned. */
  private async fly(flight: Flight): Promise<Outcome | undefined> {
    const { replica, writes } = this;
    const { path } = flight;
    writes.admit();
    const ticket = (flight.ticket = this.claimant.request(Kind.Load, path, "while-connected", flight.tags));
    await ticket.granted;
    if (flight.callers.size === 0) return undefined;
    const ready = ticket.loaded ? { bytes: ticket.loaded } : this.ifFresh(path);
    if (ready) return ready;

    const caller = this.chooseLoader(flight);
    const { ttl, staleForMs, tags } = caller.load;
    if (tags !== flight.tags && tags?.some((tag) => !flight.tags?.includes(tag)))
      return this.restartWith(flight, caller);
    const value = await this.runLoader(flight, caller);
    flight.running = undefined;
    if (flight.callers.size === 0) return undefined;
    if (value === undefined) return { bytes: undefined };
    writes.admit();
    const bytes = spanOf(toBuffer(writes.encode(path, value, tags)));
    const ms = staleForMs > 0 ? (ttl ?? replica.settings.ttl) + staleForMs : ttl;
    if (
      await replica.call(operation(Kind.Fill, path, staleForMs, bytes, writes.lifetime({ ttl: ms, keep: false, tags })))
    ) {
      return { bytes };
    }
    return this.ifFresh(path) ?? { bytes, outdated: true };
  }

  /** Has the callers start over with this one first, since the claim does not name its tags. */
  private restartWith({ callers }: Flight, first: Caller): undefined {
    for (const caller of [...callers]) if (caller !== first && callers.delete(caller)) callers.add(caller);
  }

  /**
   * The first caller that has half its time left, or else the one with the most. Were it always the first, then after
   * one hung load under steady traffic every loader would be cut off as soon as it began.
   */
  private chooseLoader({ callers }: Flight): Caller {
    const nowMs = this.replica.clock.monotonic();
    const leftMs = ({ load, calledAtMs }: Caller): number => calledAtMs + (load.timeoutMs ?? Infinity) - nowMs;
    let best: Caller | undefined;
    for (const caller of callers) {
      if (2 * leftMs(caller) >= (caller.load.timeoutMs ?? 0)) return caller;
      if (best === undefined || leftMs(caller) > leftMs(best)) best = caller;
    }
    return best!;
  }

  private runLoader(flight: Flight, caller: Caller): Promise<unknown> {
    const { loader, timeoutMs } = caller.load;
    // Whoever is here called before this loader began, so any result of it will do.
    for (const each of flight.callers) each.mayFollowDelete = false;
    const controller = timeoutMs === undefined ? undefined : new AbortController();
    const running: Flight["running"] = (flight.running = { caller, controller });
    flight.loaderStarted = true;
    this.calling = flight;
    running.call = callMarked(() => (controller ? loader({ signal: controller.signal }) : loader()));
    this.calling = undefined;
    return running.call.result;
  }

  private ifFresh(path: Segments): Outcome | undefined {
    const found = this.look(path);
    return found?.fresh ? { bytes: spanOf(toBuffer(encodeValue(found.value))) } : undefined;
  }

  /** Ends a flight. Without an outcome, all its callers start over. */
  private land(flight: Flight, outcome: Outcome | undefined): void {
    if (this.flights.get(flight.id) !== flight) return;
    this.flights.delete(flight.id);
    flight.slowTimer?.cancel();
    if (flight.ticket) this.claimant.release(flight.ticket);
    const callers = [...flight.callers];
    flight.callers.clear();
    for (const caller of callers) {
      try {
        if (!this.answer(caller, outcome)) continue;
      } catch (error) {
        caller.reject(error);
      }
      caller.timer?.cancel();
    }
  }

  /** Returns false if the caller has joined another flight instead. */
  private answer(caller: Caller, outcome: Outcome | undefined): boolean {
    if (outcome && "error" in outcome && !caller.flight!.loaderStarted) throw outcome.error;
    // One who came after the loader began may also have come after a delete that this handle had yet to hear of.
    if (outcome && !caller.mayFollowDelete && !("outdated" in outcome && caller.cameLate)) {
      if ("error" in outcome) throw outcome.error;
      caller.resolve(outcome.bytes && decodeValue(outcome.bytes));
      return true;
    }
    const found = this.look(caller.load.path);
    if (found?.fresh) {
      caller.resolve(found.value);
      return true;
    }
    caller.cameLate = caller.mayFollowDelete = false;
    this.join(caller);
    return false;
  }

  private timeOut(caller: Caller): void {
    const flight = caller.flight!;
    const message = `${describePath(flight.path)} was not loaded in ${caller.load.timeoutMs} ms.`;
    const error = new StorageError("ERR_TIMEOUT", `${message} Try again, or raise the call's timeout.`);
    caller.reject(error);
    this.leave(caller);
    if (flight.running?.caller === caller) flight.running.controller!.abort(error);
  }

  private watchForSlowness(flight: Flight, round: number): void {
    const { clock, settings } = this.replica;
    if (settings.timeout === Infinity) return;
    flight.slowTimer = clock.after(settings.timeout, () => {
      if (this.writes.closed) return;
      // When a database is down all loads are slow. Those that stay so take turns to be named.
      const isTurn = clock.monotonic() - this.warnedAtMs >= settings.timeout;
      // A store that does not answer says so itself.
      const isEndless = flight.ticket?.queued && [...flight.callers].some(({ load }) => load.timeoutMs === undefined);
      if (isTurn && isEndless) this.warnOfSlow(flight, round * settings.timeout);
      else this.watchForSlowness(flight, round + 1);
    });
  }

  private warnOfSlow({ id, path }: Flight, ms: number): void {
    const { clock, settings } = this.replica;
    const problem = `getOrSet has waited ${ms} ms for the loader of ${describePath(path)} in the store "${settings.name}".`;
    const risk = "If that never settles, or waits for its own path, every caller waits for ever.";
    const message = `${problem} ${risk} Give getOrSet a timeout.`;
    if (this.warnings.once("HIVEMAP_SLOW_LOAD", message, id)) this.warnedAtMs = clock.monotonic();
  }
}
