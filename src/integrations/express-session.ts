import type { IncomingMessage } from "node:http";
import { isDeepStrictEqual } from "node:util";
import { Store, type SessionData } from "express-session";
import type { Storage } from "../index.js";
import { checkPositive, checkPrefix, checkStorage } from "./arguments.js";

/** The options of a `SessionStore`. */
export interface SessionStoreOptions {
  /** Starts the key of each session. Default: `"session:"`. */
  prefix?: string;
  /** How many milliseconds an unused session lasts if its cookie has no expiry. Default: one day. */
  ttl?: number;
}

type Callback<T = void> = (error: unknown, result?: T) => void;

const DAY_MS = 24 * 60 * 60 * 1000;

/**
 * A store for express-session. Reads wait for what other processes have committed, and writes for their own commit.
 *
 * ```ts
 * app.use(session({ store: new SessionStore(storage), secret }));
 * ```
 */
export class SessionStore extends Store {
  /** Starts the key of each session. */
  readonly prefix: string;
  readonly #storage: Storage;
  readonly #ttl: number;

  constructor(storage: Storage, options?: SessionStoreOptions) {
    super();
    this.#storage = checkStorage("SessionStore", storage);
    this.prefix = checkPrefix(options?.prefix ?? "session:");
    this.#ttl = checkPositive("ttl", options?.ttl ?? DAY_MS);
  }

  /** Gives the session, or `null`. */
  get(id: string, callback: Callback<SessionData | null>): void {
    this.#read(callback, () => this.#storage.get<SessionData | null>([this.prefix + id]));
  }

  /** Saves the session until its cookie expires. */
  set(id: string, session: SessionData, callback?: Callback): void {
    // express-session sends the head of a response while it saves, and a client follows a redirect as soon as it has
    // the head. So nothing leaves until every process can read the session.
    const socket = (session as { req?: Partial<IncomingMessage> } | undefined)?.req?.socket;
    this.#run(callback, async () => {
      this.#storage.set([this.prefix + id], session, this.#lifetime(session));
      socket?.cork?.();
      await this.#storage.sync().finally(() => socket?.uncork?.());
    });
  }

  /** Renews the cookie of a stored session, and leaves its data alone. A session that is gone stays gone. */
  override touch(id: string, session: SessionData, callback?: Callback): void {
    this.#run(callback, async () => {
      const path = [this.prefix + id];
      const ttl = this.#lifetime(session);
      const renew = (stored: SessionData | null): SessionData | undefined => {
        if (stored === null) return undefined;
        const renewed = { ...stored, cookie: session.cookie };
        // A slow request must not cut short a session that a later one has saved, as at a "remember me" login.
        const outdated = ttl < this.#lifetime(stored) && !isDeepStrictEqual(renewed, { ...session });
        return outdated ? undefined : renewed;
      };
      await this.#storage.update<SessionData>(path, renew, ttl);
    });
  }

  /** Removes the session. */
  destroy(id: string, callback?: Callback): void {
    this.#write(callback, () => this.#storage.delete([this.prefix + id]));
  }

  /** Gives every live session, by id. */
  override all(callback: Callback<Record<string, SessionData>>): void {
    this.#read(callback, () => {
      const entries = this.#storage.entries<SessionData>(this.prefix);
      return Object.fromEntries(entries.map(([key, session]) => [key.slice(this.prefix.length), session]));
    });
  }

  /** Gives the number of live sessions. */
  override length(callback: Callback<number>): void {
    this.#read(callback, () => this.#storage.keys(this.prefix).length);
  }

  /** Removes every session, and nothing else in the store. */
  override clear(callback?: Callback): void {
    this.#write(callback, () => this.#storage.clear(this.prefix));
  }

  #lifetime({ cookie }: Partial<SessionData>): number {
    const ms = cookie?.expires ? new Date(cookie.expires).getTime() - Date.now() : (cookie?.maxAge ?? this.#ttl);
    // To the store, 0 means for ever.
    return ms === 0 ? -1 : ms;
  }

  #read<T>(callback: Callback<T>, read: () => T): void {
    this.#run(callback, () => this.#storage.sync().then(read));
  }

  #write(callback: Callback | undefined, write: () => void): void {
    this.#run(callback, async () => {
      write();
      await this.#storage.sync();
    });
  }

  #run<T>(callback: Callback<T> | undefined, work: () => Promise<T>): void {
    const done: Callback<T> = callback ?? ((error) => error && process.emitWarning(error as Error));
    work().then(
      (result) => done(null, result),
      (error) => done(error),
    );
  }
}
