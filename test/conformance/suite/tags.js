import { expect, test } from "vitest";
import { createHive } from "../../support/index.js";
import { agreedData } from "./scenarios.js";

export function tags(environment) {
  test("invalidate deletes the tagged entries everywhere, in one order, and no later write", async () => {
    const hive = await createHive(environment);
    const [, writer, other] = await hive.start(3);
    await writer.run((store) => {
      store.set("late", { n: 1 });
      store.set("both", 2, { tags: ["a", "b"] });
      store.set("retagged", 3, { tags: "a" });
      store.set("retagged", 4, { tags: "c" });
      store.set("late.m", 5, { tags: "b" });
    });
    await hive.sync();
    await hive.all((store, _, { state }) => {
      state.heard = [];
      store.watch([], ({ type, path }) => state.heard.push(`${type} ${path}`));
    });
    const seen = await other.run((store) => {
      store.invalidate(["a", "b"]);
      store.set("after", 6, { tags: "a" });
      return store.keys();
    });
    expect(seen).toEqual(["retagged", "after"]);
    expect(await agreedData(hive)).toEqual({ retagged: 4, after: 6 });
    for (const heard of await hive.all((store, _, { state }) => state.heard)) {
      expect(heard).toEqual(["delete late", "delete both", "set after"]);
    }
  });

  test("tags last through the snapshot and the log", async () => {
    const hive = await createHive(environment);
    const first = await hive.join();
    await first.run(async (store) => {
      store.set("saved", 1, { tags: "t" });
      store.set("branch.a", 2, { tags: "t", ttl: 600_000 });
      store.set("kept", 3, { tags: "u" });
      await store.flush();
      store.set("logged", 4, { tags: "t" });
      await store.sync();
    });
    const bytes = await first.run((store) => store.stats().bytes);
    await hive.killAll();
    const second = await hive.join();
    expect(await second.run((store) => store.stats().bytes)).toBe(bytes);
    await second.call("invalidate", "t");
    expect(await agreedData(hive)).toEqual({ kept: 3 });
  });

  test("invalidate wins over another process's load that names the tag, and over no other", async () => {
    const hive = await createHive(environment);
    const [, loader, other] = await hive.start(3);
    await loader.run((store) => {
      globalThis.finish = [];
      const load = () => new Promise((resolve) => globalThis.finish.push(resolve));
      globalThis.loads = Promise.all(["a", "b"].map((tag) => store.getOrSet(`page-${tag}`, load, { tags: [tag] })));
    });
    await loader.until(() => globalThis.finish.length === 2);
    await other.run((store) => (store.invalidate("a"), store.sync()));
    const loaded = await loader.run(() => (globalThis.finish.forEach((finish) => finish("old")), globalThis.loads));
    expect(loaded).toEqual(["old", "old"]);
    expect(await agreedData(hive)).toEqual({ "page-b": "old" });
    await other.call("invalidate", "b");
    expect(await agreedData(hive)).toEqual({});
  });
}
