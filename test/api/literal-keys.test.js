import fc from "fast-check";
import toPath from "lodash/toPath.js";
import { describe, expect, test } from "vitest";
import { parsePath } from "../../dist/esm/data/path.js";
import { createStore, openStore, runProgram, storageError, until } from "../support/index.js";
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

const program = (body) => `
  import { Storage } from "hivemap";
  import { memoryBackend } from "hivemap/memory";
  const store = new Storage("s", { backend: memoryBackend() });
  await store.sync();
  ${body}
`;

test("a path of millions of segments is refused within a small heap", async () => {
  const source = program(`
    for (const piece of ["a.", ".", "[0]", "[]", '[""]', "a]", "a[", '["a.', "['\\\\\\n.a.a']"]) {
      try {
        store.set("a[0]" + piece.repeat(16e6 / piece.length), 1);
      } catch (error) {
        console.log(error.code);
      }
    }
    await store.increment(new Array(2 ** 30)).catch((error) => console.log(error.code));
  `);
  const result = await runProgram(source, { env: { NODE_OPTIONS: "--max-old-space-size=80" } });
  expect(result).toMatchObject({ code: 0, stdout: "ERR_INVALID_PATH\n".repeat(10) });
});

test.each([
  ["a path with brackets", "store.has(key)"],
  ["a watcher", "store.watch(key, () => {})"],
  ["a subscriber", "store.subscribe(key, () => {})"],
  ["a finished load or lock", "await store.getOrSet(key, () => undefined); await store.lock(key, () => {})"],
])("%s holds on to no longer string", async (_, use) => {
  const source = program(`
    for (let i = 0; i < 60; i++) {
      const key = (i + "-a-rather-long-key[0].name" + "x".repeat(1e6)).slice(0, 32);
      ${use};
    }
    await store.sync();
    gc();
    console.log(process.memoryUsage().heapUsed);
  `);
  const { stdout } = await runProgram(source, { env: { NODE_OPTIONS: "--expose-gc" } });
  expect(Number.parseInt(stdout)).toBeLessThan(30e6);
});
