// Waits for claims and watches over those granted.
//
// A holder that cannot reach the log cannot hear that it has lost its claim. So it holds a lease, renewed by
// records, and gives up by itself a little before the log could give the claim to another.

import type { Timer } from "../platform/clock.js";
import type { Span } from "../data/bytes.js";
import type { Segments } from "../data/path.js";
import { closedError, StorageError } from "../api/errors.js";
import type { Claim, ClaimKind } from "../replica/claims.js";
import { SILENCE_MS } from "../replica/log-link.js";
import { FOREVER, Kind, NO_PATH, operation } from "../replica/operation.js";
import type { Replica } from "../replica/replica.js";

const LEASE_MS = SILENCE_MS - 1000;
const RENEW_MS = 500;

/** How long to wait: milliseconds, until the queue has stood still for the store's timeout, or while the store answers. */
export type Patience = number | "while-moving" | "while-connected";

export class Ticket {
  /** 0 until granted. */
  token = 0;
  /** For a load that another member finished: its value. */
  loaded: Span | undefined;
  private aborter: AbortController | undefined;
  /** Whether the log has the claim. */
  queued = false;
  /** Present while it waits. */
  waiter: { resolve(ticket: Ticket): void; reject(error: unknown): void } | undefined;
  /** Resolves when the claim is granted, or its load is done. */
  readonly granted = new Promise<Ticket>((resolve, reject) => (this.waiter = { resolve, reject }));
  timer: Timer | undefined;
  /** Hears, once, that the claim was lost while it was held. */
  onLost: ((error: StorageError) => void) | undefined;

  constructor(
    readonly number: number,
    readonly kind: ClaimKind,
    readonly path: Segments,
    readonly patience: Patience,
    readonly tags?: readonly string[],
  ) {}

  /** Made on demand: it costs more than the rest of a ticket, and only locks use it. */
  get controller(): AbortController {
    return (this.aborter ??= new AbortController());
  }
}

type Source = Pick<
  Replica,
  "id" | "state" | "clock" | "settings" | "watchdog" | "log" | "onClaim" | "write" | "call" | "barrier" | "renew"
>;

export class Claimant {
  private readonly tickets = new Map<number, Ticket>();
  private lastNumber = 0;
  private renewal: Timer | undefined;
  private probing = false;
  private closed = false;

  constructor(private readonly replica: Source) {
    replica.onClaim = (number, value) => {
      if (number === undefined) return this.checkAll();
      const ticket = this.tickets.get(number);
      if (ticket) this.check(Object.assign(ticket, { loaded: value ?? ticket.loaded }));
    };
  }

  /** Resolves when the claim is granted. The caller must release it. */
  acquire(kind: ClaimKind, path: Segments, patience: Patience): Promise<Ticket> {
    return this.request(kind, path, patience).granted;
  }

  /** The same for a caller that may release it sooner. Its wait then never ends. */
  request(kind: ClaimKind, path: Segments, patience: Patience, tags?: readonly string[]): Ticket {
    if (this.closed) throw closedError();
    const ticket = new Ticket(++this.lastNumber, kind, path, patience, tags);
    this.tickets.set(ticket.number, ticket);
    this.replica.watchdog.hold(1);
    this.renewal ??= this.replica.clock.every(RENEW_MS, () => this.renew());
    if (typeof patience === "number" && patience > 0 && patience < Infinity) this.giveUpAfter(ticket, patience);
    this.enqueue(ticket);
    return ticket;
  }

  release(ticket: Ticket): void {
    if (!this.tickets.delete(ticket.number)) return;
    if (ticket.waiter) this.endWait(ticket);
    if (this.claimOf(ticket) || !ticket.queued) this.replica.write(operation(Kind.Release, NO_PATH, ticket.number));
    if (this.tickets.size > 0) return;
    this.renewal?.cancel();
    this.renewal = undefined;
  }

  /** Tells a holder if its claim or lease is gone. */
  verify(ticket: Ticket): void {
    if (!this.tickets.has(ticket.number) || (this.claimOf(ticket)?.token === ticket.token && this.leaseHolds())) return;
    const { onLost } = ticket;
    if (onLost === undefined) return;
    ticket.onLost = undefined;
    const message = `${nameOf(ticket)} is lost: this process was out of touch with the store for ${LEASE_MS} ms or more.`;
    onLost(new StorageError("ERR_TIMEOUT", `${message} Another may hold it now, so stop the work that it guards.`));
  }

  /** Leaving the roster frees the claims themselves. */
  close(): void {
    this.closed = true;
    this.renewal?.cancel();
    const tickets = [...this.tickets.values()];
    this.tickets.clear();
    for (const ticket of tickets) {
      if (ticket.waiter) this.endWait(ticket).reject(closedError());
      else ticket.controller.abort(closedError());
    }
  }

  claimOf(ticket: Ticket): Claim | undefined {
    return this.replica.state.claims.find(this.replica.id, ticket.number);
  }

  /** The time since this handle asked for the last renewal that is in the log. */
  private leaseAgeMs(): number {
    const { clock, state, id } = this.replica;
    return clock.monotonic() - (state.roster.members.get(id)?.renewedAt ?? -Infinity);
  }

  private leaseHolds(): boolean {
    return this.leaseAgeMs() < LEASE_MS;
  }

  private enqueue(ticket: Ticket): void {
    ticket.queued = false;
    if (this.leaseAgeMs() >= RENEW_MS) this.replica.renew();
    const { kind, path, number, tags } = ticket;
    this.replica.call(operation(kind, path, number, undefined, { ...FOREVER, tags })).then(
      () => {
        ticket.queued = true;
        this.check(ticket);
        if (ticket.waiter) this.replica.log.listen();
        if (ticket.patience === 0) this.fail(ticket, timedOut(ticket, 0));
        else if (ticket.patience === "while-moving" && ticket.waiter) this.giveUpIfStill(ticket);
      },
      (error) => this.fail(ticket, error),
    );
  }

  private check(ticket: Ticket): void {
    if (!ticket.waiter) return ticket.onLost && this.verify(ticket);
    if (!ticket.queued) return;
    const claim = this.claimOf(ticket);
    if (ticket.loaded || (claim?.token && this.leaseHolds())) {
      ticket.token = claim?.token ?? 0;
      this.endWait(ticket).resolve(ticket);
    } else if (claim === undefined) {
      // This member was suspended, and starts again at the back.
      this.enqueue(ticket);
    }
  }

  private checkAll(): void {
    for (const ticket of this.tickets.values()) this.check(ticket);
  }

  private renew(): void {
    if (!this.leaseHolds()) this.checkAll();
    this.replica.renew();
    // A waiter with no limit of its own gives up when the store does not answer.
    if (this.probing || this.replica.watchdog.holds === 0) return;
    this.probing = true;
    void this.replica
      .barrier()
      .catch((error: unknown) => {
        for (const ticket of this.tickets.values()) if (typeof ticket.patience !== "number") this.fail(ticket, error);
      })
      .finally(() => (this.probing = false));
  }

  private giveUpAfter(ticket: Ticket, ms: number): void {
    ticket.timer = this.replica.clock.after(ms, () => this.fail(ticket, timedOut(ticket, ms)));
  }

  private giveUpIfStill(ticket: Ticket): void {
    const { clock, settings } = this.replica;
    const holder = (): number | undefined => this.replica.state.claims.holder(ticket.kind, ticket.path)?.token;
    const before = holder();
    ticket.timer?.cancel();
    ticket.timer = clock.after(settings.timeout, () => {
      if (holder() === before) this.fail(ticket, timedOut(ticket, settings.timeout));
      else this.giveUpIfStill(ticket);
    });
  }

  private fail(ticket: Ticket, error: unknown): void {
    if (!ticket.waiter) return;
    this.endWait(ticket).reject(error);
    this.release(ticket);
  }

  private endWait(ticket: Ticket): NonNullable<Ticket["waiter"]> {
    const waiter = ticket.waiter!;
    ticket.waiter = undefined;
    ticket.timer?.cancel();
    this.replica.watchdog.hold(-1);
    return waiter;
  }
}

function nameOf({ kind, path }: Ticket): string {
  return kind === Kind.Lock ? `The lock ${JSON.stringify(path[0])}` : `The path ${JSON.stringify(path)}`;
}

function timedOut(ticket: Ticket, ms: number): StorageError {
  const message = `${nameOf(ticket)} did not come free in ${ms} ms. This call will not get it later.`;
  return new StorageError("ERR_TIMEOUT", message);
}
