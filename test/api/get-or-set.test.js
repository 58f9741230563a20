import { beforeEach, describe, expect, test, vi } from "vitest";
import { createGate, createStore, fakeClock, openStore, storageError, until } from "../support/index.js";

let advance;
let store;

beforeEach(async () => {
  advance = fakeClock();
  store = await openStore();
});

/** A loader that waits for `loader.finish(value)`. */
function slowLoader() {
  const gate = createGate();
  const loader = vi.fn(() => gate);
  return Object.assign(loader, { finish: gate.open, started: () => until(() => loader.mock.calls.length > 0) });
}

test("the result is cached for the TTL", async () => {
  const loader = vi.fn().mockResolvedValueOnce("first").mockReturnValueOnce("second");
  expect(await store.getOrSet("key", loader, { ttl: 100 })).toBe("first");
  advance(99);
  expect(await store.getOrSet("key", loader, { ttl: 100 })).toBe("first");
  advance(1);
  expect(await store.getOrSet("key", loader, { ttl: 100 })).toBe("second");
});

test.each([0, false, null, ""])("%j is cached", async (value) => {
  const loader = vi.fn(() => value);
  expect([await store.getOrSet("key", loader), await store.getOrSet("key", loader)]).toEqual([value, value]);
  expect(loader).toHaveBeenCalledOnce();
});

test("callers share one run, and each gets a copy of the value as stored", async () => {
  const loader = vi.fn(async () => ({ list: [1], dropped: undefined }));
  const [first, second] = await Promise.all([store.getOrSet("a.b", loader), store.getOrSet(["a", "b"], loader)]);
  first.list.push(2);
  expect(second).toStrictEqual({ list: [1] });
  expect(store.get("a.b")).toEqual({ list: [1] });
  expect(loader).toHaveBeenCalledOnce();
});

test("a handle that has not joined yet finds what the store holds", async () => {
  store.set("key", "stored");
  await store.sync();
  const loader = vi.fn(() => "loaded");
  expect(await createStore({ path: store.path }).getOrSet("key", loader)).toBe("stored");
  expect(loader).not.toHaveBeenCalled();
});

test("a loader may load another path", async () => {
  expect(await store.getOrSet("outer", async () => 1 + (await store.getOrSet("inner", () => 1)))).toBe(2);
});

test("a loader that throws rejects its callers and caches nothing", async () => {
  const failure = new Error("the database is down");
  const loader = vi.fn().mockRejectedValue(failure);
  const results = await Promise.allSettled([store.getOrSet("key", loader), store.getOrSet("key", loader)]);
  expect(results.map((result) => result.reason)).toEqual([failure, failure]);
  expect(loader).toHaveBeenCalledOnce();
  expect(store.has("key")).toBe(false);
  expect(await store.getOrSet("key", () => "back")).toBe("back");
});

test.each([
  ["a write", () => store.set("user.profile", "written"), "written", "written"],
  ["a write above", () => store.set("user", { profile: "written" }), "written", "written"],
  ["a delete", () => store.delete("user.profile"), "loaded", null],
  ["a delete above", () => store.delete("user"), "loaded", null],
  ["a clear", () => store.clear(), "loaded", null],
  ["a write beside", () => store.set("user.other", 1), "loaded", "loaded"],
])("%s during the load", async (_, interfere, result, stored) => {
  const loader = slowLoader();
  const loading = store.getOrSet("user.profile", loader);
  await loader.started();
  interfere();
  loader.finish("loaded");
  expect(await loading).toBe(result);
  await store.sync();
  expect(store.get("user.profile")).toBe(stored);
});

test.each([{ ttl: "1h" }, { ttl: 100, staleFor: -1 }, { ttl: 100, staleFor: NaN }])(
  "%o is refused",
  async (options) => {
    await expect(store.getOrSet("key", () => 1, options)).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT"));
  },
);

describe("staleFor", () => {
  const options = { ttl: 100, staleFor: 1000 };
  beforeEach(() => store.getOrSet("key", () => "old", options));

  test("serves the old value during one refresh", async () => {
    const loader = slowLoader();
    advance(99);
    await store.getOrSet("key", loader, options);
    await store.sync();
    expect(loader).not.toHaveBeenCalled();

    advance(1);
    expect(await store.getOrSet("key", loader, options)).toBe("old");
    await loader.started();
    expect([await store.getOrSet("key", loader, options), store.get("key")]).toEqual(["old", "old"]);
    loader.finish("new");
    await until(() => store.get("key") === "new");
    expect(await store.getOrSet("key", loader, options)).toBe("new");
    expect(loader).toHaveBeenCalledOnce();
  });

  test("serves the old value when the refresh fails, and tries again", async () => {
    store.on("error", () => {});
    const loader = vi.fn().mockRejectedValue(new Error("the database is down"));
    advance(100);
    await until(async () => {
      expect(await store.getOrSet("key", loader, options)).toBe("old");
      advance(1);
      return loader.mock.calls.length >= 2;
    });
  });

  test("ends: callers then wait for the loader", async () => {
    advance(1099);
    expect(store.get("key")).toBe("old");
    advance(1);
    expect(store.get("key")).toBeNull();
    expect(await store.getOrSet("key", async () => "new", options)).toBe("new");
  });
});
