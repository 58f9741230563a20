import { beforeEach, describe, expect, test, vi } from "vitest";
import { createGate, fakeClock, openStore, sleep, storageError, until } from "../support/index.js";
import { backends, catchWarnings } from "./support.js";

const never = () => new Promise(() => {});

/** Starts a load, and resolves once its loader runs. */
async function startLoad(store, path, options) {
  const [started, result] = [createGate(), createGate()];
  const call = store.getOrSet(path, (context) => (started.open(context), result), options);
  call.catch(() => {});
  return { context: await started, call, finish: result.open };
}

async function microtasks(count) {
  while (count-- > 0) await null;
}

describe.each(backends)("on the %s backend", (_, newStore) => {
  let options;
  let store;
  beforeEach(async () => {
    options = newStore();
    store = await openStore(options);
  });

  describe.each([
    ["delete", (handle, key) => handle.delete([key, "a"])],
    ["delete above", (handle, key) => handle.delete(key)],
    ["clear", (handle, key) => handle.clear(key)],
  ])("a call after a %s gets nothing from before it", (_, remove) => {
    test.each([
      ["a value", () => "old"],
      ["nothing", () => undefined],
      ["a failure", () => Promise.reject(new Error("old"))],
    ])("at each step of a load that gives %s", async (_, result) => {
      for (let steps = 0; steps < 24; steps++) {
        const key = `k${steps}`;
        const { finish } = await startLoad(store, [key, "a"]);
        finish(result());
        await microtasks(steps);
        remove(store, key);
        expect(await store.getOrSet([key, "a"], () => "new"), `after ${steps} steps`).toBe("new");
      }
    });

    test("at each step of waiting for another handle's load", async () => {
      const peer = await openStore(options);
      for (let steps = 0; steps < 24; steps++) {
        const key = `k${steps}`;
        const { finish } = await startLoad(peer, [key, "a"]);
        const waiting = store.getOrSet([key, "a"], () => "new");
        await store.sync();
        finish("old");
        await microtasks(steps);
        remove(store, key);
        expect(await store.getOrSet([key, "a"], () => "new"), `after ${steps} steps`).toBe("new");
        await waiting;
      }
    });
  });

  test("callers share a result that is gone as soon as it is stored", async () => {
    const { call, finish } = await startLoad(store, "key", { ttl: -1 });
    const second = store.getOrSet("key", () => "second");
    finish("first");
    expect(await Promise.all([call, second])).toEqual(["first", "first"]);
  });

  describe("timeout", () => {
    test("a loader gets a signal with it, and no argument without", async () => {
      const loader = vi.fn(() => 1);
      await store.getOrSet("a", loader);
      await store.getOrSet("b", loader, { timeout: 60_000 });
      expect(loader.mock.calls).toEqual([[], [{ signal: expect.any(AbortSignal) }]]);
      expect(loader.mock.calls[1][0].signal.aborted).toBe(false);
    });

    test.each(["this handle", "another handle"])("ends a load, and a caller in %s loads next", async (where) => {
      const other = where === "this handle" ? store : await openStore(options);
      const { call, context, finish } = await startLoad(store, "a.b", { timeout: 400 });
      const next = other.getOrSet("a.b", () => "next");
      await expect(call).rejects.toThrow(storageError("ERR_TIMEOUT", /a\.b/));
      expect(context.signal.reason).toEqual(storageError("ERR_TIMEOUT"));
      expect(await next).toBe("next");
      finish("late");
      await sleep(0);
      await store.sync();
      expect(store.get("a.b")).toBe("next");
    });

    test("a late result does not pass for that of the next load", async () => {
      const first = await startLoad(store, "key", { timeout: 400 });
      const second = await startLoad(store, "key");
      first.finish("late");
      await sleep(0);
      second.finish("second");
      expect([await second.call, store.get("key")]).toEqual(["second", "second"]);
    });

    test.each(["this handle", "another handle"])("of a waiter in %s leaves the load alone", async (where) => {
      const other = where === "this handle" ? store : await openStore(options);
      const { call, context, finish } = await startLoad(store, "key", { timeout: 60_000 });
      const loader = vi.fn();
      await expect(other.getOrSet("key", loader, { timeout: 10 })).rejects.toThrow(storageError("ERR_TIMEOUT"));
      finish(undefined);
      await call;
      expect(await store.getOrSet("key", () => "free")).toBe("free");
      expect([context.signal.aborted, loader.mock.calls]).toEqual([false, []]);
    });

    test("passes over a caller whose own time is nearly up", async () => {
      const { call } = await startLoad(store, "key", { timeout: 500 });
      const loader = vi.fn(never);
      const hurried = store.getOrSet("key", loader, { timeout: 700 });
      const patient = store.getOrSet("key", () => "patient", { timeout: 60_000 });
      await Promise.allSettled([call, hurried]);
      expect([await patient, loader.mock.calls]).toEqual(["patient", []]);
    });

    test("of a refresh is an error event, and the next call refreshes", async () => {
      const advance = fakeClock();
      const stale = { ttl: 100, staleFor: 1000 };
      await store.getOrSet("key", () => "old", stale);
      advance(100);
      const failed = new Promise((resolve) => store.once("error", resolve));
      expect(await store.getOrSet("key", never, { ...stale, timeout: 20 })).toBe("old");
      expect(await failed).toEqual(storageError("ERR_TIMEOUT"));
      await store.getOrSet("key", () => "new", stale);
      await until(() => store.get("key") === "new");
    });

    test.each(["1s", -1, NaN])("%j is refused", async (timeout) => {
      await expect(store.getOrSet("key", never, { timeout })).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT"));
    });
  });

  test("without a timeout a slow load is named in a warning, and goes on", async () => {
    const warnings = catchWarnings();
    const hasty = await openStore({ ...options, timeout: 1000 });
    const loads = [await startLoad(hasty, "users.7"), await startLoad(hasty, "users.8")];
    await until(() => warnings("HIVEMAP_SLOW_LOAD").length > 0);
    for (const { finish } of loads) finish("slow");
    expect(await Promise.all(loads.map(({ call }) => call))).toEqual(["slow", "slow"]);
    expect(warnings("HIVEMAP_SLOW_LOAD")).toEqual([expect.stringMatching(/users\.7.*timeout/)]);
  });

  test("loads that hang together are each named in turn", async () => {
    const warnings = catchWarnings();
    const hasty = await openStore({ ...options, timeout: 500 });
    for (const key of ["first", "second"]) await startLoad(hasty, key);
    await until(() => warnings("HIVEMAP_SLOW_LOAD").length === 2);
    expect(warnings("HIVEMAP_SLOW_LOAD").map((text) => /first|second/.exec(text)[0])).toEqual(["first", "second"]);
  });

  const deep = async (levels, call) => (await sleep(0), levels > 0 ? await deep(levels - 1, call) : call());

  test.each([
    ["at once", async (inner) => inner()],
    ["after an await", async (inner) => (await sleep(1), await inner())],
    ["in what it returns", async (inner) => (await null, inner())],
    ["in a then", (inner) => sleep(1).then(inner)],
    ["among others", async (inner) => (await sleep(1), Promise.all([1, inner()]))],
    ["thirty functions down", (inner) => deep(30, inner)],
  ])("a loader that calls getOrSet on its own path %s is refused", async (_, loader) => {
    const { stackTraceLimit, prepareStackTrace } = Error;
    const call = store.getOrSet("a.b", () => loader(() => store.getOrSet(["a", "b"], () => 1)));
    await expect(call).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT", /a\.b.*itself/));
    expect(await store.getOrSet("a.b", () => 2)).toBe(2);
    expect([Error.stackTraceLimit, Error.prepareStackTrace]).toEqual([stackTraceLimit, prepareStackTrace]);
  });

  test("a call that the loader starts but does not wait for gets its result", async () => {
    let inner;
    await store.getOrSet("key", async () => {
      await sleep(1);
      inner = store.getOrSet("key", () => "inner");
      await sleep(1);
      return "outer";
    });
    expect(await inner).toBe("outer");
  });

  test("a loader may wait for the running load of another path", async () => {
    const { finish } = await startLoad(store, "part");
    const whole = store.getOrSet("whole", async () => (await sleep(0), [await store.getOrSet("part", never)]));
    await until(() => store.stats().misses === 3);
    finish(1);
    expect(await whole).toEqual([1]);
  });

  test.each([{ ttl: 100, staleFor: 1000 }, {}])(
    "in a refresh such a call with %o gets the old value",
    async (inner) => {
      const advance = fakeClock();
      const stale = { ttl: 100, staleFor: 1000 };
      await store.getOrSet("key", () => 1, stale);
      advance(100);
      await store.getOrSet("key", async () => 1 + (await store.getOrSet("key", never, inner)), stale);
      await until(() => store.get("key") === 2);
      advance(100);
      const later = async () => (await sleep(1), 1 + (await store.getOrSet("key", never, inner)));
      await store.getOrSet("key", later, stale);
      await until(() => store.get("key") === 3);
    },
  );
});
