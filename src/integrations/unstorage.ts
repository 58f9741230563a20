import type { Driver, StorageValue, TransactionOptions } from "unstorage";
import { Storage, StorageError, type StorageOptions } from "../index.js";
import { checkPrefix, checkStorage } from "./common/arguments.js";
import { withBuffers } from "./common/buffers.js";
import { CallOrder, EVERY_KEY } from "./common/call-order.js";
import { callOut } from "./common/callbacks.js";

/** The options of the driver. Give either `storage` or `name`. */
export interface DriverOptions {
  /** A handle that you open and close. */
  storage?: Storage;
  /** The name of a store for the driver to open at its first call, as in a configuration file. */
  name?: string;
  /** The options of that store. */
  options?: StorageOptions;
  /** Starts each key. Default: `"unstorage:"`. */
  prefix?: string;
  /** The TTL of an item that names none, in seconds. */
  ttl?: number;
}

/**
 * A driver for unstorage, and so for Nitro and Nuxt.
 *
 * ```ts
 * const items = createStorage({ driver: hivemapDriver({ storage }) });
 * ```
 */
export default function hivemapDriver(options: DriverOptions): Driver {
  const { storage: given, name } = options ?? {};
  if (given !== undefined) checkStorage("The driver", given, "the option storage");
  if (given === undefined ? typeof name !== "string" : name !== undefined) {
    throw new StorageError("ERR_INVALID_ARGUMENT", "The driver takes either a Storage as storage, or a store's name.");
  }
  const prefix = checkPrefix(options.prefix ?? "unstorage:");
  const defaultTtl = milliseconds(options.ttl);
  const order = new CallOrder();
  const watches = new Set<() => void>();
  let opened: Storage | undefined;

  const open = (): Storage => given ?? (opened ??= new Storage(name!, options.options));
  const keysUnder = (base = ""): string[] =>
    open()
      .keys(prefix + base)
      .map((key) => key.slice(prefix.length));
  const get = (key: string): Promise<StorageValue> =>
    order.read(open(), key, () => open().get<StorageValue>([prefix + key]));
  const set = (key: string, value: unknown, call?: TransactionOptions): Promise<void> => {
    const ttl = milliseconds(call?.ttl) ?? defaultTtl;
    return order.write(open(), key, () => open().set([prefix + key], withBuffers(value), ttl));
  };

  return {
    name: "hivemap",
    flags: { ttl: true },
    options,
    getInstance: open,
    hasItem: (key) => order.read(open(), key, () => open().has([prefix + key])),
    getItem: get,
    getItemRaw: get,
    setItem: set,
    setItemRaw: set,
    removeItem: (key) => order.write(open(), key, () => open().delete([prefix + key])),
    getKeys: (base) => order.read(open(), EVERY_KEY, () => keysUnder(base)),
    clear: (base = "") => order.write(open(), EVERY_KEY, () => open().clear(prefix + base)),

    getMeta: (key) =>
      order.read(open(), key, () => {
        const leftMs = open().ttl([prefix + key]);
        return leftMs === null || leftMs === Infinity ? null : { ttl: Math.ceil(leftMs / 1000) };
      }),

    async watch(callback) {
      const tell = (event: "update" | "remove", key: string): void => callOut(() => void callback(event, key));
      // A handle hears only what is committed after it has joined.
      await open().sync();
      const stop = open().watch([], ({ type, path: [key] }) => {
        if (type === "resync") for (const each of keysUnder()) tell("update", each);
        else if (key?.startsWith(prefix)) tell(type === "set" ? "update" : "remove", key.slice(prefix.length));
      });
      watches.add(stop);
      return () => void (watches.delete(stop) && stop());
    },

    dispose: () =>
      order.hold(EVERY_KEY, async () => {
        for (const stop of watches) stop();
        watches.clear();
        const own = opened;
        opened = undefined;
        await own?.close();
      }),
  };
}

function milliseconds(seconds: unknown): number | undefined {
  if (seconds == null) return undefined;
  if (typeof seconds === "number" && !Number.isNaN(seconds)) return seconds * 1000;
  throw new StorageError("ERR_INVALID_ARGUMENT", "The option ttl must be a number of seconds.");
}
