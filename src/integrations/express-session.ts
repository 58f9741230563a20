import type { IncomingMessage } from "node:http";
import { Store, type SessionData } from "express-session";
import type { Storage } from "../index.js";
import { settle } from "./common/callbacks.js";
import { Sessions, type SessionStoreOptions } from "./common/sessions.js";

export type { SessionStoreOptions };

type Callback<T = void> = (error: unknown, result?: T) => void;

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
  readonly #sessions: Sessions<SessionData>;

  constructor(storage: Storage, options?: SessionStoreOptions) {
    super();
    this.#sessions = new Sessions(storage, options);
    this.prefix = this.#sessions.prefix;
  }

  /** Gives the session, or `null`. */
  get(id: string, callback: Callback<SessionData | null>): void {
    settle(this.#sessions.load(id), callback);
  }

  /** express-session calls this to make a request's session of what `get` gave. */
  override createSession(...[request, loaded]: Parameters<Store["createSession"]>): ReturnType<Store["createSession"]> {
    const session = super.createSession(request, loaded);
    this.#sessions.copied(loaded, session);
    return session;
  }

  /** Saves the session until its cookie expires. One that has gone since it was loaded stays gone. */
  set(id: string, session: SessionData, callback?: Callback): void {
    // express-session sends the head of a response while it saves, and a client follows a redirect as soon as it has
    // the head. So nothing leaves until every process can read the session.
    const socket = (session as { req?: Partial<IncomingMessage> } | undefined)?.req?.socket;
    socket?.cork?.();
    const saved = this.#sessions.save(id, session).finally(() => socket?.uncork?.());
    settle(saved, callback);
  }

  /** Renews the cookie of a stored session, and leaves its data alone. A session that is gone stays gone. */
  override touch(id: string, session: SessionData, callback?: Callback): void {
    settle(this.#sessions.touch(id, session), callback);
  }

  /** Removes the session. */
  destroy(id: string, callback?: Callback): void {
    settle(this.#sessions.destroy(id), callback);
  }

  /** Gives every live session, by id. */
  override all(callback: Callback<Record<string, SessionData>>): void {
    settle(this.#sessions.all(), callback);
  }

  /** Gives the number of live sessions. */
  override length(callback: Callback<number>): void {
    settle(this.#sessions.count(), callback);
  }

  /** Removes every session, and nothing else in the store. */
  override clear(callback?: Callback): void {
    settle(this.#sessions.clear(), callback);
  }
}
