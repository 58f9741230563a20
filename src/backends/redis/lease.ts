import type { Runtime, Subscriber } from "../backend.js";
import { lifeOf } from "./neighbours.js";
import type { Status } from "./remote.js";
import { LEASE_MS } from "./script.js";

/** A manager that hears nothing steps down this long before another may take its place. */
const MARGIN_MS = 500;

/** This member's view of the lease. It decides who does the housekeeping; the log's order does not rest on it. */
export class Lease {
  held = false;
  private term = 0;
  private until = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly subscriber: Subscriber,
  ) {}

  /** A heartbeat sent at `askedAt` was answered. */
  answered({ holder, term }: Status, askedAt: number): void {
    this.term = term;
    this.until = askedAt + LEASE_MS - MARGIN_MS;
    this.set(holder === this.subscriber.id && this.isCurrent(this.subscriber.state.term));
  }

  /** Steps down if the lease has run out, or a later term has begun. */
  review(term: number): void {
    if (this.held && !this.isCurrent(term)) this.set(false);
  }

  drop(): void {
    this.set(false);
  }

  /** The holder `id`, if its process is known to have died; else "". */
  deadHolder(id: string): string {
    const holder = this.held ? undefined : this.subscriber.state.roster.members.get(id);
    return holder && lifeOf(holder.profile, this.runtime) === "dead" ? holder.id : "";
  }

  private isCurrent(term: number): boolean {
    return term <= this.term && this.runtime.clock.monotonic() < this.until;
  }

  private set(held: boolean): void {
    if (held !== this.held) this.subscriber.setManager((this.held = held));
  }
}
