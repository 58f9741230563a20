// Compiled, never run: programs that compiled against the first release, and lean on the details of its types.
import { Storage, type Frozen, type LoadOptions, type Path, type StorageOptions, type Ttl } from "hivemap";
import { expectTypeOf } from "vitest";

const store = new Storage("released");

// The type of an update comes from its caller, never from its function.
expectTypeOf(await store.update("n", (count) => count + 1)).toBeAny();
expectTypeOf(await store.update("n", () => 1)).toBeAny();
expectTypeOf(await store.update("n", (count: number | null) => (count ?? 0) + 1)).toBeAny();
expectTypeOf(await store.update<string[]>("l", (list) => [...(list ?? []), "a"])).toEqualTypeOf<string[] | null>();
await store.update<"on" | "off">("switch", async (state) => (state === "on" ? "off" : "on"));
await store.update<boolean>("flag", (flag) => !flag);
await store.update<{ n: number } | string>("either", (old) => (typeof old === "string" ? { n: 1 } : undefined));

export function change<T>(key: string, make: (old: T | null) => T | Promise<T>, ttl?: Ttl): Promise<T | null> {
  return store.update<T>(key, make, ttl);
}

export function changeInferred<T>(key: string, make: (old: T | null) => T): Promise<T | null> {
  return store.update(key, make);
}

export function orElse<T extends { id: number }>(key: Path, first: T): Promise<T | null> {
  return store.update<T>(key, (old) => (old && old.id > first.id ? { ...old, id: 0 } : (old ?? first)));
}

export function append<T>(key: string, item: T): Promise<T[] | null> {
  return store.update<T[]>(key, (list) => [...(list ?? []), item]);
}

export function cached<T>(key: string, load: () => Promise<T>, options?: LoadOptions): Promise<T> {
  return store.getOrSet(key, load, options);
}

declare function fetchPage(number?: number): Promise<string>;
expectTypeOf(await store.getOrSet("page", fetchPage)).toEqualTypeOf<string>();
expectTypeOf(await store.getOrSet("page", fetchPage, { ttl: 1, staleFor: 1 })).toEqualTypeOf<string>();

declare const load: Parameters<Storage["getOrSet"]>;
await store.getOrSet(...load);
load[1]();

export class Logged extends Storage {
  constructor(options: StorageOptions) {
    super("logged", options);
  }

  override getOrSet<T>(path: Path, loader: () => T | PromiseLike<T>, options?: LoadOptions): Promise<T> {
    return super.getOrSet(path, loader, options);
  }
}

export const viewed: Frozen<{ pattern: RegExp; bytes: ArrayBuffer }> | null = store.view("both");
export const untyped: Storage = new Storage<{ n: number }>("typed");
