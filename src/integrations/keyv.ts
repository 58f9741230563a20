import { EventEmitter } from "node:events";
import { StorageError, type Storage } from "../index.js";
import { checkPrefix, checkStorage } from "./arguments.js";

/** The options of a `KeyvStore`. */
export interface KeyvStoreOptions {
  /** Starts every key. Default: `"keyv:"`. */
  prefix?: string;
  /** With `false`, a read does not wait for what other processes have just written. Default: `true`. */
  consistent?: boolean;
}

/**
 * A storage adapter for Keyv 5 and 6, and so for cache-manager. Make one for each `Keyv`.
 *
 * ```ts
 * const keyv = new Keyv({ store: new KeyvStore(storage), namespace: "users" });
 * ```
 */
export class KeyvStore extends EventEmitter {
  /** Keyv sets this. */
  namespace: string | undefined = undefined;
  /** Keyv 5 offers `iterator()` only if the adapter names one of the dialects that it knows. */
  readonly opts = { dialect: "sqlite", url: "" };
  /** Starts every key. */
  readonly prefix: string;
  readonly #storage: Storage;
  readonly #consistent: boolean;
  #loaded = false;
  #underKeyv6 = false;

  constructor(storage: Storage, options?: KeyvStoreOptions) {
    super();
    this.#storage = checkStorage("KeyvStore", storage);
    this.prefix = checkPrefix(options?.prefix ?? "keyv:");
    this.#consistent = options?.consistent ?? true;
    if (typeof this.#consistent !== "boolean") {
      throw new StorageError("ERR_INVALID_ARGUMENT", "The option consistent must be true or false.");
    }
  }

  /** @internal Only Keyv 6 asks, and it wants another result from `deleteMany`. */
  get capabilities(): undefined {
    this.#underKeyv6 = true;
    return undefined;
  }

  /** The value, or `undefined`. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return (await this.getMany<Value>([key]))[0];
  }

  /** The values, with `undefined` for each miss. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    const paths = await this.#caughtUp(keys);
    return paths.map((path) => this.#storage.get<Value | null>(path) ?? undefined);
  }

  /** Whether the key has a value. */
  async has(key: string): Promise<boolean> {
    return (await this.hasMany([key]))[0]!;
  }

  /** Whether each key has a value. */
  async hasMany(keys: string[]): Promise<boolean[]> {
    return (await this.#caughtUp(keys)).map((path) => this.#storage.has(path));
  }

  /** Resolves once the value is committed. `ttl` is in milliseconds. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    return (await this.setMany([{ key, value, ttl }]))[0]!;
  }

  /** Resolves once the values are committed. */
  async setMany(entries: { key: string; value: unknown; ttl?: number }[]): Promise<boolean[]> {
    const scope = this.#scope;
    for (const { key, value, ttl } of entries) this.#storage.set([scope + key], value, ttl);
    await this.#storage.sync();
    return entries.map(() => true);
  }

  /** Whether the key had a value. */
  async delete(key: string): Promise<boolean> {
    return (await this.#delete([key]))[0]!;
  }

  /** Whether all the keys had values; under Keyv 6, whether each had. */
  async deleteMany(keys: string[]): Promise<boolean | boolean[]> {
    const existed = await this.#delete(keys);
    return this.#underKeyv6 ? existed : existed.length > 0 && existed.every(Boolean);
  }

  /** Removes this namespace's keys, and nothing else in the store. */
  async clear(): Promise<void> {
    this.#storage.clear(this.#scope);
    await this.#storage.sync();
  }

  /** This namespace's keys and values. */
  async *iterator<Value>(): AsyncGenerator<[key: string, value: Value], void> {
    const scope = this.#scope;
    await this.#caughtUp([]);
    for (const key of this.#storage.keys(scope)) {
      const value = this.#storage.get<Value | null>([key]);
      if (value !== null) yield [key.slice(scope.length), value];
    }
  }

  /** Escaped, so that the namespace "a" does not take in "a:b". */
  get #scope(): string {
    return `${this.prefix}${(this.namespace ?? "").replace(/[:\\]/g, "\\$&")}:`;
  }

  async #caughtUp(keys: string[]): Promise<string[][]> {
    const scope = this.#scope;
    if (this.#consistent || !this.#loaded) await this.#storage.sync();
    this.#loaded = true;
    return keys.map((key) => [scope + key]);
  }

  async #delete(keys: string[]): Promise<boolean[]> {
    const storage = this.#storage;
    const paths = keys.map((key) => [this.#scope + key]);
    const existed = paths.map((path) => storage.delete(path));
    // This replica may lag, so the log has the last word. A sync first would let later writes overtake the deletes.
    const stops = paths.map((path, index) =>
      storage.watch(path, ({ type, local }) => (existed[index] ||= type === "delete" && local)),
    );
    await storage.sync().finally(() => stops.forEach((stop) => stop()));
    return existed;
  }
}
