// Compiled, never run: a store without a schema takes any path and value.
import DefaultStorage, { Storage, StorageError } from "hivemap";
import { expectTypeOf } from "vitest";

const store = new Storage("plain", { ttl: 1000, fsync: "always", metadata: { role: "web" } });
declare const key: string;
declare const segments: string[];

expectTypeOf(DefaultStorage).toEqualTypeOf<typeof Storage>();
expectTypeOf(store.get(key)).toBeAny();
expectTypeOf(store.get("a.b")).toBeAny();
expectTypeOf(store.view("a.b")).toBeAny();
expectTypeOf(store.get(segments)).toBeAny();
expectTypeOf(store.get<number>("a.b")).toExtend<number | null>();
expectTypeOf(store.get<number>("a.b")).not.toBeAny();
expectTypeOf(store.set<string>(key, "value", 1000)).toEqualTypeOf<string>();
expectTypeOf(store.set(["list", 0], { n: 1 })).toEqualTypeOf<{ n: number }>();
expectTypeOf(store.ttl(key)).toEqualTypeOf<number | null>();
expectTypeOf(store.keys()).toEqualTypeOf<string[]>();
expectTypeOf(store.stats().hits).toEqualTypeOf<number>();
expectTypeOf(await store.getOrSet(key, async () => new Date())).toEqualTypeOf<Date>();
expectTypeOf(
  await store.lock("job", async ({ signal, token }) => (signal.aborted ? 0 : token)),
).toEqualTypeOf<number>();
await store.update(key, (count) => count + 1);

store.watch([], ({ type, local }) => {
  expectTypeOf(type).toEqualTypeOf<"set" | "delete" | "expire" | "evict" | "resync">();
  expectTypeOf(local).toEqualTypeOf<boolean>();
});
store.on("join", (member) => expectTypeOf(member.pid).toEqualTypeOf<number>());
store.on("error", (error) => {
  if (error instanceof StorageError) expectTypeOf(error.code).toExtend<`ERR_${string}`>();
});

// @ts-expect-error no such option
new Storage("plain", { maxsize: 1 });
// @ts-expect-error no such fsync mode
new Storage("plain", { fsync: "never" });
// @ts-expect-error a TTL is a number
store.set(key, 1, "1h");
// @ts-expect-error no such event
store.on("promoted", () => {});
// @ts-expect-error properties are read-only
store.isManager = true;

expectTypeOf(Storage.shared<{ n: number }>("plain", { paths: false }).get("n")).toEqualTypeOf<number | null>();
expectTypeOf(await store.getOrSet(key, ({ signal }) => signal.aborted, { timeout: 1 })).toEqualTypeOf<boolean>();
// @ts-expect-error without a timeout, a loader is given nothing
await store.getOrSet(key, ({ signal }: { signal: AbortSignal }) => signal.aborted, { ttl: 1 });
