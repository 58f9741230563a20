// A save looks the same for a new session as for one that was loaded and has since been destroyed. So each session
// object that came from the store is remembered, and its saves go through update(), which writes only over a live one.

import { isDeepStrictEqual } from "node:util";
import type { Storage } from "../../index.js";
import { checkBoolean, checkPositive, checkPrefix, checkStorage } from "./arguments.js";
import { CallOrder, EVERY_KEY } from "./call-order.js";

/** The options of a `SessionStore`. */
export interface SessionStoreOptions {
  /** Starts the key of each session. Default: `"session:"`. */
  prefix?: string;
  /** How many milliseconds an unused session lasts if its cookie has no expiry. Default: one day. */
  ttl?: number;
  /** With `true`, a save writes only the top-level fields that its request changed. Default: `false`. */
  merge?: boolean;
}

interface Cookie {
  expires?: Date | string | null;
  maxAge?: number | null;
  originalMaxAge?: number | null;
}

/** What is read of a session. Its other fields are the application's. */
export interface Session {
  cookie?: Cookie;
}

type Fields = Map<string, unknown>;

interface Origin {
  readonly id: string;
  /** With `merge`: the fields as the request last loaded or saved them. */
  readonly fields: Fields | undefined;
}

const DAY_MS = 24 * 60 * 60 * 1000;

/** The sessions of a store, for any framework. */
export class Sessions<Data extends Session> {
  readonly prefix: string;
  private readonly storage: Storage;
  private readonly ttl: number;
  private readonly merge: boolean;
  private readonly order = new CallOrder();
  private readonly origins = new WeakMap<object, Origin>();

  constructor(storage: Storage, options: SessionStoreOptions | undefined) {
    this.storage = checkStorage("SessionStore", storage);
    this.prefix = checkPrefix(options?.prefix ?? "session:");
    this.ttl = checkPositive("ttl", options?.ttl ?? DAY_MS);
    this.merge = checkBoolean("merge", options?.merge ?? false);
  }

  load(id: string): Promise<Data | null> {
    return this.order.read(this.storage, id, () => {
      const session = this.storage.get<Data | null>([this.prefix + id]);
      if (typeof session === "object" && session !== null) this.remember(id, session);
      return session;
    });
  }

  /** The framework has made `copy` of the session that it `loaded`, and will save the copy. */
  copied(loaded: object, copy: object): void {
    const origin = this.origins.get(loaded);
    if (origin) this.trace(copy, origin);
  }

  save(id: string, session: Data): Promise<void> {
    const origin = this.origins.get(session) ?? this.origins.get(session?.cookie as object);
    if (origin?.id === id) return this.order.hold(id, () => this.saveAgain(origin, session));
    return this.order.write(this.storage, id, () => {
      this.storage.set([this.prefix + id], session, this.lifetime(session));
      // A request's own session can be saved twice, with a logout in between. Plain data is the caller's to set again.
      if (typeof (session as { save?: unknown }).save === "function") this.remember(id, session);
    });
  }

  /** Renews the cookie of a stored session, and leaves its data alone. */
  touch(id: string, session: Data): Promise<void> {
    return this.order.hold(id, async () => {
      const ttl = this.lifetime(session);
      const renew = (stored: Data | null): Data | undefined => {
        if (stored === null) return undefined;
        const renewed = { ...stored, cookie: session.cookie };
        // A slow request must not cut short a session that a later one has saved, as at a "remember me" login.
        const outdated = ttl < this.lifetime(stored) && !isDeepStrictEqual(renewed, { ...session });
        return outdated ? undefined : renewed;
      };
      await this.storage.update<Data>([this.prefix + id], renew, ttl);
    });
  }

  destroy(id: string): Promise<void> {
    return this.order.write(this.storage, id, () => this.storage.delete([this.prefix + id]));
  }

  all(): Promise<Record<string, Data>> {
    return this.order.read(this.storage, EVERY_KEY, () => {
      const entries = this.storage.entries<Data>(this.prefix);
      const byId = entries.map(([key, session]) => [key.slice(this.prefix.length), session] as const);
      return Object.fromEntries(byId);
    });
  }

  count(): Promise<number> {
    return this.order.read(this.storage, EVERY_KEY, () => this.storage.keys(this.prefix).length);
  }

  clear(): Promise<void> {
    return this.order.write(this.storage, EVERY_KEY, () => this.storage.clear(this.prefix));
  }

  private remember(id: string, session: object): void {
    const fields = this.merge ? fieldsOf(this.storage.get<object | null>([this.prefix + id])) : undefined;
    this.trace(session, { id, fields });
  }

  /** By its cookie too, which a copy such as `{ ...session, seen: true }` shares. */
  private trace(session: Session, origin: Origin): void {
    this.origins.set(session, origin);
    if (typeof session.cookie === "object" && session.cookie !== null) this.origins.set(session.cookie, origin);
  }

  private async saveAgain({ id, fields }: Origin, session: Data): Promise<void> {
    const path = [this.prefix + id];
    const ttl = this.lifetime(session);
    if (!fields) return void (await this.storage.update<Data>(path, (stored) => (stored ? session : undefined), ttl));

    const mine = fieldsOf(session);
    const changed = [...new Set([...fields.keys(), ...mine.keys()])].filter(
      (name) => name !== "cookie" && !isDeepStrictEqual(fields.get(name), mine.get(name)),
    );
    const write = async (names: string[], accept: (stored: Data) => boolean, keepTtl: boolean): Promise<boolean> => {
      let accepted = false;
      const change = (stored: Data | null): Data | undefined => {
        accepted = stored !== null && accept(stored);
        return accepted
          ? { ...stored!, ...Object.fromEntries(names.map((name) => [name, mine.get(name)])) }
          : undefined;
      };
      const saved = fieldsOf(await this.storage.update<Data>(path, change, { ttl, keepTtl }));
      if (accepted) for (const name of names) fields.set(name, saved.get(name));
      return accepted;
    };
    // Every request renews the cookie. That must not undo what another has made of it, such as "remember me".
    const isAsLoaded = ({ cookie }: Session): boolean => sameSettings(cookie, fields.get("cookie") as Cookie);
    if (await write([...changed, "cookie"], (stored) => isAsLoaded(stored) || !isAsLoaded(session), false)) return;
    if (changed.length > 0) await write(changed, () => true, true);
  }

  private lifetime({ cookie }: Session): number {
    const ms = cookie?.expires ? new Date(cookie.expires).getTime() - Date.now() : (cookie?.maxAge ?? this.ttl);
    // To the store, 0 means for ever.
    return ms === 0 ? -1 : ms;
  }
}

function fieldsOf(session: object | null): Fields {
  return new Map(Object.entries(session ?? {}));
}

/** Whether two cookies differ by no more than a renewal. */
function sameSettings(a: Cookie | undefined, b: Cookie | undefined): boolean {
  const renewed = ["expires", "originalExpires", "originalMaxAge"];
  const settings = (cookie = {}): unknown =>
    JSON.parse(JSON.stringify(cookie, (name, value: unknown) => (renewed.includes(name) ? undefined : value)));
  // express-session works originalMaxAge out anew at each renewal, and loses the time that passes meanwhile.
  const sameAge = Math.abs((a?.originalMaxAge ?? 0) - (b?.originalMaxAge ?? 0)) < 1000;
  return sameAge && isDeepStrictEqual(settings(a), settings(b));
}
