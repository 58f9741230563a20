import { EventEmitter } from "node:events";
import type { Storage } from "../index.js";
import { checkBoolean, checkPrefix, checkStorage } from "./common/arguments.js";
import { CallOrder, EVERY_KEY } from "./common/call-order.js";
import { remove } from "./common/remove.js";

/** The options of a `KeyvStore`. */
export interface KeyvStoreOptions {
  /** Starts every key. Default: `"keyv:"`. */
  prefix?: string;
  /** With `false`, a read does not wait for what other processes have just written. Default: `true`. */
  consistent?: boolean;
}

/**
 * A storage adapter for Keyv 4, 5 and 6, and so for cache-manager. Make one for each `Keyv`.
 *
 * ```ts
 * const keyv = new Keyv({ store: new KeyvStore(storage), namespace: "users" });
 * ```
 */
export class KeyvStore extends EventEmitter {
  /** Keyv sets this. */
  namespace: string | undefined = undefined;
  /**
   * This is no SQLite. Keyv 4 and 5 offer `iterator()` only to an adapter whose `dialect` or `url` names a database on
   * their fixed list, and use the name for nothing else. Their one other way is to be a `Map`, which claims more.
   */
  readonly opts = { dialect: "sqlite", url: "" };
  /** Starts every key. */
  readonly prefix: string;
  readonly #storage: Storage;
  readonly #consistent: boolean;
  readonly #order = new CallOrder();
  #loaded = false;
  #underKeyv6 = false;

  constructor(storage: Storage, options?: KeyvStoreOptions) {
    super();
    this.#storage = checkStorage("KeyvStore", storage);
    this.prefix = checkPrefix(options?.prefix ?? "keyv:");
    this.#consistent = checkBoolean("consistent", options?.consistent ?? true);
  }

  /** @internal Only Keyv 6 asks, and it wants another result from `deleteMany`. */
  get capabilities(): undefined {
    this.#underKeyv6 = true;
    return undefined;
  }

  /** The value, or `undefined`. */
  get<Value>(key: string): Promise<Value | undefined> {
    const stored = this.#scope + key;
    return this.#read(stored, () => this.#storage.get<Value | null>([stored]) ?? undefined);
  }

  /** The values, with `undefined` for each miss. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  /** Whether the key has a value. */
  has(key: string): Promise<boolean> {
    const stored = this.#scope + key;
    return this.#read(stored, () => this.#storage.has([stored]));
  }

  /** Whether each key has a value. */
  async hasMany(keys: string[]): Promise<boolean[]> {
    return Promise.all(keys.map((key) => this.has(key)));
  }

  /** Resolves once the value is committed. `ttl` is in milliseconds. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    const stored = this.#scope + key;
    await this.#order.write(this.#storage, stored, () => this.#storage.set([stored], value, ttl));
    return true;
  }

  /** Resolves once the values are committed. */
  async setMany(entries: { key: string; value: unknown; ttl?: number }[]): Promise<boolean[]> {
    return Promise.all(entries.map(({ key, value, ttl }) => this.set(key, value, ttl)));
  }

  /** Whether the key had a value. */
  delete(key: string): Promise<boolean> {
    const stored = this.#scope + key;
    return this.#order.hold(stored, () => remove(this.#storage, stored));
  }

  /** Whether all the keys had values; under Keyv 6, whether each had. */
  async deleteMany(keys: string[]): Promise<boolean | boolean[]> {
    const existed = await Promise.all(keys.map((key) => this.delete(key)));
    return this.#underKeyv6 ? existed : existed.length > 0 && existed.every(Boolean);
  }

  /** Removes this namespace's keys, and nothing else in the store. */
  clear(): Promise<void> {
    const scope = this.#scope;
    // Held to the end, or a later delete would take these deletions for its own.
    return this.#order.hold(EVERY_KEY, () => {
      this.#storage.clear(scope);
      return this.#storage.sync();
    });
  }

  /** This namespace's keys and values. */
  async *iterator<Value>(): AsyncGenerator<[key: string, value: Value], void> {
    const scope = this.#scope;
    for (const key of await this.#read(EVERY_KEY, () => this.#storage.keys(scope))) {
      const value = this.#storage.get<Value | null>([key]);
      if (value !== null) yield [key.slice(scope.length), value];
    }
  }

  /** Escaped, so that the namespace "a" does not take in "a:b". */
  get #scope(): string {
    return `${this.prefix}${(this.namespace ?? "").replace(/[:\\]/g, "\\$&")}:`;
  }

  #read<T>(key: string | typeof EVERY_KEY, look: () => T): Promise<T> {
    if (this.#loaded && !this.#consistent) return this.#order.start(key, look);
    return this.#order.read(this.#storage, key, () => {
      this.#loaded = true;
      return look();
    });
  }
}
