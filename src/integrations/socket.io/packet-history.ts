// The recent packets of a namespace, for clients that come back. They are the properties of one entry, which keeps them
// in the order of the log. Every server, the sender too, passes a packet to its clients only when the log reports it.
// So all see one order, and the id of a client's last packet says exactly what it has missed.
//
// Packets are only ever removed from the front. If an id is still here, so is everything after it.

import { randomBytes } from "node:crypto";
import type { Change, Storage } from "../../index.js";

/** Whom a packet is for. No `rooms` means everyone. */
export interface Audience {
  rooms: string[];
  except: string[];
  flags?: object;
}

/** A packet as it is stored. One without `packet` only marks a place. */
export interface Item {
  packet?: { type: number; data: unknown[] };
  opts: Audience;
  bytes: number;
}

/** The last item that a client needs no more. With `andBefore`, a marker in a history that it has seen nothing of. */
export interface Place {
  id: string;
  andBefore?: boolean;
}

export interface HistoryLimits {
  maxPackets: number;
  maxPacketBytes: number;
  maxAgeMs: number;
}

export class PacketHistory {
  /** What the log has reported, oldest first. The packets themselves stay in the store. */
  private readonly index = new Map<string, { opts: Audience; bytes: number; seenAt: number }>();
  private bytes = 0;
  private lastId: string | undefined;
  /** This server's items that the log has not reported yet. */
  private readonly pending = new Set<string>();
  private readonly idPrefix = `${randomBytes(6).toString("base64url")}.`;
  private appended = 0;
  readonly close: () => void;

  constructor(
    private readonly storage: Storage,
    private readonly key: string,
    private readonly limits: HistoryLimits,
    private readonly deliver: (id: string, item: Item) => void,
  ) {
    this.close = storage.watch([key], (change) => this.changed(change));
  }

  get hasPending(): boolean {
    return this.pending.size > 0;
  }

  /** Takes in what was stored before this server listened. */
  load(): void {
    const reported = new Set(this.index.keys());
    const stored = Object.entries(this.storage.view<Record<string, Item>>([this.key]) ?? {}) as [string, Item][];
    // What follows a reported item is reported too, or is about to be.
    const end = stored.findIndex(([id]) => reported.has(id) || this.pending.has(id));
    const later = [...this.index];
    this.forgetAll();
    for (const [id, item] of [...(end < 0 ? stored : stored.slice(0, end)), ...later]) this.note(id, item);
  }

  append(item: Item): string {
    const id = this.idPrefix + (this.appended++).toString(36);
    this.storage.set([this.key, id], item, Infinity);
    this.pending.add(id);
    this.storage.expire([this.key], this.limits.maxAgeMs);
    return id;
  }

  /** Where this server has got to. The history then lasts for another `maxAgeMs` at least. */
  place(): Place {
    const id = this.lastId;
    if (id === undefined || !this.storage.has([this.key, id])) {
      return { id: this.append({ opts: { rooms: [], except: [] }, bytes: 0 }), andBefore: true };
    }
    this.storage.expire([this.key], this.limits.maxAgeMs);
    return { id };
  }

  /** The packets for `rooms` since `place`, each ending in its id, and the place after them. Nothing if some are gone. */
  since(place: Place, rooms: ReadonlySet<string>): { packets: unknown[][]; place: Place } | undefined {
    if (!this.index.has(place.id)) return undefined;
    const packets: unknown[][] = [];
    const isIn = (room: string): boolean => rooms.has(room);
    let passed = false;
    for (const [id, { opts }] of place.id === this.lastId && !place.andBefore ? [] : this.index) {
      if (
        (passed || place.andBefore) &&
        (opts.rooms.length === 0 || opts.rooms.some(isIn)) &&
        !opts.except.some(isIn)
      ) {
        const item = this.storage.get<Item | null>([this.key, id]);
        if (item?.packet) packets.push([...item.packet.data, id]);
        else if (!item && passed) return undefined;
      }
      passed ||= id === place.id;
    }
    return { packets, place: { id: this.lastId! } };
  }

  private changed({ type, path: [, id], value, local }: Change): void {
    if (type === "resync") return this.catchUp((value ?? {}) as Record<string, Item>);
    if (id === undefined) return this.forgetAll();
    if (type !== "set") return this.forget(id);
    this.arrived(id, value as Item);
    if (local && !this.storage.closed) this.trim();
  }

  private arrived(id: string, item: Item): void {
    this.pending.delete(id);
    this.note(id, item);
    if (item.packet) this.deliver(id, item);
  }

  /** This process fell so far behind that a snapshot replaced the changes. */
  private catchUp(stored: Record<string, Item>): void {
    for (const id of this.index.keys()) if (!Object.hasOwn(stored, id)) this.forget(id);
    for (const [id, item] of Object.entries(stored)) {
      if (!this.index.has(id) && !this.pending.has(id)) this.arrived(id, item);
    }
  }

  private trim(): void {
    const { maxPackets, maxPacketBytes, maxAgeMs } = this.limits;
    let first: string | undefined;
    for (const [id, { seenAt }] of this.index) {
      // An old packet is still the place of whoever left before the next one came.
      if (first !== undefined) {
        if (this.index.size <= maxPackets && this.bytes <= maxPacketBytes && Date.now() - seenAt < maxAgeMs) return;
        this.storage.delete([this.key, first]);
        this.forget(first);
      }
      first = id;
    }
  }

  private note(id: string, { opts, bytes }: Pick<Item, "opts" | "bytes">): void {
    this.forget(id);
    this.index.set(id, { opts, bytes, seenAt: Date.now() });
    this.bytes += bytes;
    this.lastId = id;
  }

  private forget(id: string): void {
    this.bytes -= this.index.get(id)?.bytes ?? 0;
    this.index.delete(id);
  }

  private forgetAll(): void {
    this.index.clear();
    this.bytes = 0;
    this.lastId = undefined;
  }
}
