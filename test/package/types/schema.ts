// Compiled, never run: `new Storage<Schema>()` types paths and values.
import { Storage } from "hivemap";
import { expectTypeOf } from "vitest";

interface User {
  name: string;
  age?: number;
  tags: string[];
}

interface Tree {
  label: string;
  children: Tree[];
}

interface Schema {
  user: User;
  users: Record<string, User>;
  visits: number;
  started: Date;
  tree: Tree;
  "ann@mail.test": boolean;
}

const store = new Storage<Schema>("typed");
declare const id: string;

expectTypeOf(store.get("user")).toEqualTypeOf<User | null>();
expectTypeOf(store.get("user.name")).toEqualTypeOf<string | null>();
expectTypeOf(store.get("user.age")).toEqualTypeOf<number | null>();
expectTypeOf(store.get("user.tags[0]")).toEqualTypeOf<string | null>();
expectTypeOf(store.get("user.tags.0")).toEqualTypeOf<string | null>();
expectTypeOf(store.get("users.ann.name")).toEqualTypeOf<string | null>();
expectTypeOf(store.get(`users.${id}`)).toEqualTypeOf<User | null>();
expectTypeOf(store.get(["users", id, "name"])).toEqualTypeOf<string | null>();
expectTypeOf(store.get(["ann@mail.test"])).toEqualTypeOf<boolean | null>();
expectTypeOf(store.get("started")).toEqualTypeOf<Date | null>();
expectTypeOf(store.get("tree.children[0].label")).toEqualTypeOf<string | null>();
expectTypeOf(store.view("user.name")).toEqualTypeOf<string | null>();

store.set("user.name", "Ann", 1000);
store.set(["users", id], { name: "Ann", tags: [] }, { keepTtl: true });
store.set("user.age", undefined);

expectTypeOf(await store.increment("visits")).toEqualTypeOf<number>();
expectTypeOf(await store.setIfAbsent("user.name", "Ann")).toEqualTypeOf<boolean>();
expectTypeOf(await store.getOrSet("visits", async () => 1)).toEqualTypeOf<number>();
expectTypeOf(await store.getOrSet("visits", ({ signal }) => +signal.aborted, { timeout: 1 })).toEqualTypeOf<number>();
expectTypeOf(store.get(["user", "tags", 0])).toEqualTypeOf<string | null>();
await store.update("visits", (visits) => {
  expectTypeOf(visits).toEqualTypeOf<number | null>();
  return (visits ?? 0) + 1;
});

// @ts-expect-error no such entry
store.get("usr");
// @ts-expect-error no such field
store.set("user.nmae", "Ann");
// @ts-expect-error no such field, in the array spelling
store.delete(["user", "nmae"]);
// @ts-expect-error the wrong type of value
store.set("user.name", 7);
// @ts-expect-error a required field is missing
store.set("user", { name: "Ann" });
// @ts-expect-error the wrong type from a loader
await store.getOrSet("visits", () => "many");
// @ts-expect-error the wrong type from an update
await store.update("visits", () => "many");
// @ts-expect-error a view is frozen
store.view("user")!.name = "Bo";
// @ts-expect-error a view is frozen deeply
store.view("user")!.tags.push("new");
