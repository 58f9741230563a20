// Work that touches much of a store or of an entry: what it costs at a size and a tenth of it, and how long it holds up
// the members' event loops.
import fs from "node:fs";
import { digits, median, milliseconds, now, sleep, turn } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { inSlices, keyOf, own, storeJobs } from "../lib/stores.js";

const range = (length) => Array.from({ length }, (_, i) => i);
const groupOf = (i) => `user:${Math.floor(i / 10)}:`;
const longest = { ms: 0, ownMs: 0 };

const SCHEDULER = "/proc/thread-self/schedstat";
/** How long this thread has waited for a free core, where the system says. */
const queuedMs = fs.existsSync(SCHEDULER) ? () => fs.readFileSync(SCHEDULER, "latin1").split(" ")[1] / 1e6 : () => 0;

async function until(condition) {
  while (!condition()) await sleep(1);
}

async function fill(count, write) {
  for (let done = 0; done < count; done += 50_000) {
    await inSlices(Math.min(50_000, count - done), (i) => write(done + i));
    await own.store.sync();
  }
}

const fillFlat = (store, count) => fill(count, (i) => store.set(keyOf(i), i));
const fillGroups = async (store, count) => (
  await fill(count, (i) => store.set(groupOf(i) + i, i)),
  store.clear("none")
);

/** Each has `prepare(store, count)`, and then `work(store, count)`, which is timed until its writes are committed. */
const works = {
  item: {
    prepare: (store, count) => store.set("a", range(count)),
    work: (store) => store.set("a[5]", -1),
  },
  items: {
    prepare: (store, count) => (store.set("a", range(count)), store.set("a[5]", -1)),
    work: (store, count) => range(1000).forEach((i) => store.set(["a", (i * count) / 1000], -1)),
  },
  firstPrefix: { prepare: fillFlat, work: (store) => store.keys("user:7:") },
  clears: { prepare: fillGroups, work: (store) => range(200).forEach((i) => store.clear(groupOf(70 * i))) },
  lists: { prepare: fillGroups, work: (store) => range(200).forEach((i) => store.entries(groupOf(70 * i))) },
  invalidate: {
    prepare: (store, count) => fill(count, (i) => store.set(keyOf(i), i, { tags: `tag:${i % (count / 100)}` })),
    work: (store) => store.invalidate("tag:7"),
  },
  nested: {
    prepare: () => {},
    work: (store, count) => range(count).forEach((i) => store.set(["users", `u${i}`], i)),
  },
  queued: {
    // Every update but the first loses, and reserves the path. The first to have it then keeps it.
    async prepare(store, count) {
      for (let i = 0; i < count; i++) {
        let runs = 0;
        void store.update("n", (n) => (runs++ === 0 ? n + 1 : new Promise(() => {})));
      }
      await until(() => store.get("n") === 1);
    },
  },
  afterDeath: {
    prepare: () => {},
    work: (store) => until(() => store.members().length === 1),
  },
  clear: { prepare: fillFlat, work: (store) => store.clear() },
  clearShared: { prepare: fillFlat, work: (store) => store.clear("user:") },
  clearPrefix: {
    prepare: (store, count) => (store.set("other", 1), fillGroups(store, count)),
    work: (store) => store.clear("user:"),
  },
  invalidateAll: {
    prepare: (store, count) => fill(count, (i) => store.set(keyOf(i), i, { tags: "all" })),
    work: (store) => store.invalidate("all"),
  },
  expiry: {
    async prepare(store, count) {
      const deadline = Date.now() + 4000 + count / 40;
      await fill(count, (i) => store.set(keyOf(i), i, deadline - Date.now()));
      // The collection that `watchTurns` forces is to be over by then.
      await sleep(deadline - Date.now() - 2500);
    },
    work: (store, count) => until(() => store.size() === 0 && store.stats().expirations >= count),
  },
  joiner: { prepare: fillFlat, work: (store) => until(() => store.size() <= 100) },
  snapshot: {
    prepare: (store, count) => fill(count, (i) => store.set(["users", `u${i}`], i)),
    work: (store) => (store.set("users.u0", -1), store.flush()),
  },
};

export const jobs = {
  ...storeJobs,
  async prepare(name, count) {
    await works[name].prepare(own.store, count);
    await own.store.sync();
  },
  async time(name, count) {
    const start = now();
    await works[name].work(own.store, count);
    await own.store.sync();
    return now() - start;
  },
  /** Starts to note the longest gap between turns, with a read in each, as a busy server has. */
  watchTurns() {
    globalThis.gc();
    let last = [now(), queuedMs()];
    setInterval(() => {
      if (own.store?.connected) own.store.has("probe");
      const next = [now(), queuedMs()];
      const [ms, waitedMs] = next.map((value, i) => value - last[i]);
      longest.ms = Math.max(longest.ms, ms);
      longest.ownMs = Math.max(longest.ownMs, ms - waitedMs);
      last = next;
    }, 1);
  },
  longestTurn: () => sleep(5).then(() => longest),
  die: () => void turn().then(() => process.kill(process.pid, "SIGKILL")),
};

function cost(name, count, options) {
  return withScene(import.meta.url, async (scene) => {
    const [manager, writer] = await scene.members(2, options);
    await writer.prepare(name, count);
    await manager.flush();
    if (name !== "queued") return writer.time(name, count);
    await writer.die();
    return manager.time("afterDeath");
  });
}

function stall(name, count, size = 2) {
  return withScene(import.meta.url, async (scene) => {
    const path = scene.folder();
    const members = await scene.members(size, { path });
    await members.at(-1).prepare(name, count);
    if (name !== "expiry") await members[0].flush();
    const joiner = name === "joiner" ? await scene.process() : undefined;
    const all = joiner ? [...members, joiner] : members;
    await Promise.all(all.map((member) => member.watchTurns()));
    await joiner?.open({ path, maxSize: 100 });
    await members.at(-1).time(name, count);
    for (const member of all) await member.sync();
    const turns = await Promise.all(all.map((member) => member.longestTurn()));
    const worst = (field) => Math.max(...turns.map((each) => each[field]));
    return { ms: worst("ms"), ownMs: worst("ownMs") };
  });
}

async function stallsOf(name, count, size, runs = 3) {
  const found = [];
  while (found.length < runs) found.push(await stall(name, count, size));
  const [times, ownTimes] = ["ms", "ownMs"].map((field) => found.map((each) => each[field]));
  const worst = runs > 1 ? `, worst ${digits(Math.max(...times))}` : "";
  return `${milliseconds(median(times))} (${digits(median(ownTimes))})${worst}`;
}

const COSTS = [
  ['the first `set("a[5]", -1)` in an array of numbers', "item", 2_000_000],
  ["1,000 more such `set`s", "items", 2_000_000],
  ["a member's first call with a prefix", "firstPrefix", 200_000],
  ["200 `clear`s with a prefix, of 10 entries each", "clears", 200_000],
  ["200 `entries` with a prefix, of 10 each", "lists", 200_000],
  ["`invalidate` of 100 entries", "invalidate", 1_000_000],
  ["a burst of `set`s inside one entry, under `maxSize`", "nested", 200_000, { maxSize: 1e6 }],
  ["removing a dead member with queued updates", "queued", 20_000, { timeout: 600_000 }],
];

const STALLS = [
  ["`clear()`", "clear"],
  ["all entries expire together", "expiry"],
  ["a member with `maxSize: 100` joins another", "joiner", 1],
  ["the same joins two: three busy processes", "joiner"],
  ["a snapshot of one entry with that many children", "snapshot"],
  ["a `clear` whose prefix every key has", "clearShared"],
  ["a `clear` whose prefix all keys but one have", "clearPrefix", 2, 1],
  ["an `invalidate` of every entry", "invalidateAll", 2, 1],
];

export async function run(report) {
  const costs = [];
  for (const [title, name, size, options] of COSTS) {
    const times = [await cost(name, size / 10, options), await cost(name, size, options)];
    costs.push([title, digits(size), ...times.map(milliseconds)]);
  }
  report.table("bulk-costs", ["work", "size", "at a tenth of it", "at that size"], costs);
  const stalls = [];
  for (const [title, name, ...how] of STALLS) {
    stalls.push([title, await stallsOf(name, 100_000, ...how), await stallsOf(name, 1_000_000, ...how)]);
  }
  report.table("bulk-stalls", ["longest stall in any member", "100,000 entries", "1,000,000"], stalls);
}
