import { expect, test } from "vitest";
import { createHive, sleep, storageError } from "../../support/index.js";
import { agreedData, testAcrossFailover } from "./scenarios.js";

/** Calls getOrSet `callers` times. The loader counts its runs in `state.loads`, and ends as the gate "load" says. */
function load(member, { callers = 1, options } = {}) {
  return member.run(
    (store, { callers, options }, { gate, state }) => {
      async function loader() {
        state.loads = (state.loads ?? 0) + 1;
        const { value, error } = await gate("load");
        if (error) throw new Error(error);
        return value;
      }
      return Promise.all(Array.from({ length: callers }, () => store.getOrSet("user.profile", loader, options)));
    },
    { callers, options },
  );
}

const loaderStarted = (member) => member.until((store, _, { state }) => state.loads > 0);
const loadCounts = (members) => Promise.all(members.map(async (member) => (await member.state("loads")) ?? 0));

/** The first worker runs its loader, and the second waits for it. */
async function loadAndWait([loader, waiter]) {
  const loading = load(loader);
  await loaderStarted(loader);
  const waiting = load(waiter);
  await waiter.call("sync");
  return { loading, waiting };
}

export function loading(environment) {
  const scenario = (title, count, body) => testAcrossFailover(environment, title, { count }, body);

  scenario("200 callers in four processes share one loader run", 4, async ({ hive, workers, disturb }) => {
    const calls = workers.map((worker) => load(worker, { callers: 50 }));
    await hive.sync();
    await disturb();
    await hive.sync();
    await Promise.all(workers.map((worker, id) => worker.open("load", { value: { id } })));

    const results = (await Promise.all(calls)).flat();
    const counts = await loadCounts(workers);
    expect(counts.toSorted()).toEqual([0, 0, 0, 1]);
    expect(results).toEqual(Array(200).fill({ id: counts.indexOf(1) }));
  });

  test("0, false and null are cached for all, and a hit makes no round trip", async () => {
    const hive = await createHive(environment);
    const [first, second] = await hive.start(2);
    await first.run((store) => Promise.all([0, false, null].map((value, n) => store.getOrSet(n, () => value))));
    await hive.sync();
    const hits = await second.run((store) => {
      const calls = Promise.all([0, 1, 2].map((n) => store.getOrSet(n, () => "loaded again")));
      // No reply can arrive before the next tick.
      return Promise.race([calls, new Promise((resolve) => process.nextTick(resolve, "waited"))]);
    });
    expect(hits).toEqual([0, false, null]);
  });

  scenario("a loader that throws rejects its callers, and a waiter loads", 2, async ({ hive, workers, disturb }) => {
    const { loading, waiting } = await loadAndWait(workers);
    await disturb();
    await workers[0].open("load", { error: "the database is down" });
    await expect(loading).rejects.toThrow("the database is down");
    await loaderStarted(workers[1]);
    expect(await agreedData(hive)).toEqual({});
    await workers[1].open("load", { value: "second try" });
    expect(await waiting).toEqual(["second try"]);
  });

  scenario("when the loader's process dies another takes over", 2, async ({ hive, workers, disturb }) => {
    const { waiting } = await loadAndWait(workers);
    await Promise.all([disturb(), workers[0].kill()]);
    await workers[1].open("load", { value: "taken over" });
    expect(await waiting).toEqual(["taken over"]);
    expect(await agreedData(hive)).toEqual({ user: { profile: "taken over" } });
  });

  test("a slow loader is not a timeout", async () => {
    const timeout = 2000;
    const hive = await createHive(environment, { timeout });
    const members = await hive.start(2);
    const { loading, waiting } = await loadAndWait(members);
    await sleep(timeout * 1.5);
    await members[0].open("load", { value: "at last" });
    expect(await Promise.all([loading, waiting])).toEqual([["at last"], ["at last"]]);
    expect(await loadCounts(members)).toEqual([1, 0]);
  });

  scenario("another process's write during the load wins", 3, async ({ hive, workers, disturb }) => {
    const { loading, waiting } = await loadAndWait(workers);
    await workers[2].run((store) => (store.set("user.profile", "written"), store.sync()));
    await disturb();
    await workers[0].open("load", { value: "loaded" });
    expect(await Promise.all([loading, waiting])).toEqual([["written"], ["written"]]);
    expect(await agreedData(hive)).toEqual({ user: { profile: "written" } });
  });

  scenario("another process's delete during the load wins", 2, async ({ hive, workers, disturb }) => {
    const loading = load(workers[0]);
    await loaderStarted(workers[0]);
    await workers[1].run((store) => (store.delete("user.profile"), store.sync()));
    await disturb();
    await workers[0].open("load", { value: "outdated" });
    expect(await loading).toEqual(["outdated"]);
    expect(await agreedData(hive)).toEqual({});
  });

  scenario("a call after a delete gets nothing that was loaded before it", 2, async ({ hive, workers, disturb }) => {
    const { loading, waiting } = await loadAndWait(workers);
    await disturb();
    await workers[1].open("load", { value: "new" });
    const after = workers[1].run((store) => (store.delete("user"), store.getOrSet("user.profile", () => "new")));
    await workers[1].call("sync");
    await workers[0].open("load", { value: "old" });
    // The first caller is from before the delete, and gets the second load's value if that is there in time.
    const either = expect.stringMatching(/^(old|new)$/);
    expect(await Promise.all([loading, waiting, after])).toEqual([[either], ["new"], "new"]);
    expect(await agreedData(hive)).toEqual({ user: { profile: "new" } });
  });

  test("nor one made while its own handle's result is on its way to the log", async () => {
    const member = await (await createHive(environment)).join();
    const results = await member.run(async (store) => {
      const results = new Set();
      for (let steps = 0; steps < 16; steps++) {
        await new Promise((resolve) => void store.getOrSet(steps, () => (resolve(), "old")));
        for (let step = 0; step < steps; step++) await null;
        store.delete(steps);
        results.add(await store.getOrSet(steps, () => "new"));
      }
      return [...results];
    });
    expect(results).toEqual(["new"]);
  });

  test("a loader past its timeout is aborted, a waiter loads, and the late result is dropped", async () => {
    const hive = await createHive(environment);
    const [hung, waiter] = await hive.start(2);
    const loading = hung.run((store, _, { gate, state }) => {
      const loader = ({ signal }) => ((state.loads = 1), (state.signal = signal), gate("late"));
      return store.getOrSet("user.profile", loader, { timeout: 2000 });
    });
    await loaderStarted(hung);
    const waiting = load(waiter);
    await expect(loading).rejects.toThrow(storageError("ERR_TIMEOUT", /user\.profile/));
    expect(await hung.run((store, _, { state }) => state.signal.aborted)).toBe(true);
    await loaderStarted(waiter);
    await hung.open("late", "late");
    expect(await agreedData(hive)).toEqual({});
    await waiter.open("load", { value: "next" });
    expect(await waiting).toEqual(["next"]);
  });

  test("a loader that waits for its own path is refused, and a waiter loads", async () => {
    const hive = await createHive(environment);
    const [circular, waiter] = await hive.start(2);
    const loading = circular.run((store, _, { gate, state }) =>
      store.getOrSet("user.profile", async () => {
        state.loads = 1;
        await gate("go");
        return store.getOrSet("user.profile", () => "inner");
      }),
    );
    await loaderStarted(circular);
    const waiting = load(waiter);
    await Promise.all([waiter.open("load", { value: "next" }), circular.open("go")]);
    await expect(loading).rejects.toThrow(storageError("ERR_INVALID_ARGUMENT", /itself/));
    expect(await waiting).toEqual(["next"]);
  });

  const stale = { options: { ttl: 50, staleFor: 600_000 } };

  /** Leaves a stale value in the store, and the first worker refreshing it. */
  async function startRefresh(hive, [first]) {
    await first.run((store, { options }) => store.getOrSet("user.profile", () => "old", options), stale);
    await hive.sync();
    await sleep(stale.options.ttl + 10);
    expect(await load(first, stale)).toEqual(["old"]);
    await loaderStarted(first);
  }

  scenario("staleFor serves the old value during one refresh", 2, async ({ hive, workers, disturb }) => {
    await startRefresh(hive, workers);
    await disturb();
    expect(await load(workers[1], stale)).toEqual(["old"]);
    await hive.sync();
    expect(await loadCounts(workers)).toEqual([1, 0]);
    await workers[0].open("load", { value: "new" });
    await workers[1].until((store) => store.get("user.profile") === "new");
  });

  scenario("staleFor serves the old value when the refresh fails", 2, async ({ hive, workers, disturb }) => {
    await hive.all((store) => void store.on("error", () => {}));
    await startRefresh(hive, workers);
    await disturb();
    for (const worker of workers) await worker.open("load", { error: "the database is down" });
    await hive.sync();
    for (const worker of workers) expect(await load(worker, stale)).toEqual(["old"]);
  });
}
