import fc from "fast-check";
import toPath from "lodash/toPath.js";
import { describe, expect, test } from "vitest";
import { parsePath } from "../../dist/esm/data/path.js";
import { createStore, openStore, storageError, until } from "../support/index.js";
import { backends } from "./support.js";

describe.each(backends)("paths: false on the %s backend", (_, newStore) => {
  test.each(["ann@mail.test", "a[0]", ".".repeat(300)])("every call takes %j as one key", async (key) => {
    const options = newStore();
    const store = await openStore({ ...options, paths: false });
    const changes = [];
    store.watch(key, ({ path }) => changes.push(path));
    store.set(key, 1);
    expect([store.get(key), store.get(key), store.view(key), store.has(key)]).toEqual([1, 1, 1, true]);
    expect([store.expire(key, 60_000), store.ttl(key) <= 60_000]).toEqual([true, true]);
    expect([await store.increment(key), await store.update(key, (n) => n + 1)]).toEqual([2, 3]);
    expect([await store.setIfAbsent(key, 0), await store.getOrSet(key, () => 0), store.get(key)]).toEqual([
      false,
      3,
      3,
    ]);
    expect((await openStore(options)).entries()).toEqual([[key, 3]]);
    expect([store.delete(key), store.get(key)]).toEqual([true, null]);
    await until(() => changes.length === 4);
    expect(changes).toEqual(Array(4).fill([key]));
  });

  test("an array is still a path", async () => {
    const store = await openStore({ ...newStore(), paths: false });
    store.set(["a", "b"], 1);
    expect([store.get("a"), store.get("a.b"), store.get(["a", "b"])]).toEqual([{ b: 1 }, null, 1]);
  });
});

test("paths must be true or false", () => {
  expect(() => createStore({ paths: "no" })).toThrow(storageError("ERR_INVALID_ARGUMENT", /paths/));
});

test("a long path with brackets is read as lodash reads it", () => {
  const dots = "x.".repeat(2000);
  const segment = fc.constantFrom(".a", ".", "[0]", ".[1.5]", "[]", `["${dots}"]`, `['\\'${dots}"]']`, '["\\\\"]');
  fc.assert(
    fc.property(fc.array(segment, { maxLength: 120, size: "max" }), (parts) => {
      const path = `a[0]${parts.join("")}`;
      expect(parsePath(path)).toEqual(toPath(path));
    }),
    { seed: 1, numRuns: 40 },
  );
  expect(parsePath(`a${".[1.5]".repeat(255)}`)).toHaveLength(256);
});
