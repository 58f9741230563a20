// How costs grow with the entries, with the children of one entry, and with the members.
import { digits, interleave, median, now, perSecond, random, turn } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { inSlices, keyOf, own, recordOf, storeJobs } from "../lib/stores.js";
import { incrementRate, jobs as counterJobs } from "./counters.js";
import { timeJoin } from "./joining.js";
import { hivemapSets, withWriters } from "./writes.js";

const CALLS = 20_000;
const WARM_UP_MS = 700;
const HOUR = 3_600_000;
const record = recordOf(12_345);
const next = random(2);
let added = 0;

const works = {
  get: (store, id) => store.get(keyOf(id)),
  set: (store, id) => store.set(keyOf(id), record),
  setNew: (store) => store.set(`new:${added++}`, record),
  size: (store) => store.size(),
  getChild: (store, id) => store.get(`users.u${id}`),
  setChild: (store, id) => store.set(`users.u${id}`, record),
  setChildTtl: (store, id) => store.set(`users.u${id}`, record, HOUR),
  setAndGetChild: (store, id) => store.set(`users.u${id}`, record, HOUR) && store.get(`users.u${id}`),
};

export const jobs = {
  ...storeJobs,
  count: counterJobs.count,
  async fillChildren(count) {
    await inSlices(count, (id) => works.setChild(own.store, id));
    await own.store.sync();
  },
  watchOthers(count) {
    for (let i = 0; i < count; i++) own.store.watch(`other:${i}`, () => {});
  },
  async readAll(name, count) {
    await inSlices(count, (id) => works[name](own.store, id));
  },
  /** Nanoseconds a call, on random ids, until the writes among them are committed. */
  async cost(name, range) {
    const samples = [];
    for (const warmAt = now() + WARM_UP_MS; samples.length < 7;) {
      const ids = Array.from({ length: CALLS }, () => Math.floor(next() * range));
      const start = now();
      await inSlices(CALLS, (i) => works[name](own.store, ids[i]));
      if (name.startsWith("set")) await own.store.sync();
      if (start > warmAt) samples.push(((now() - start) / CALLS) * 1e6);
      await turn();
    }
    return median(samples);
  },
};

const nanoseconds = (ns) => `${digits(ns)} ns`;

function byEntries(count) {
  return withScene(import.meta.url, async (scene) => {
    const options = { path: scene.folder() };
    const [, writer] = await scene.members(2, options);
    await writer.fill(count);
    const joins = [];
    for (let round = 0; round < 3; round++) joins.push(await timeJoin(options, count));
    await writer.readAll("get", count);
    const cells = [];
    for (const work of ["get", "set", "size"]) cells.push(nanoseconds(await writer.cost(work, count)));
    const [, bounded] = await scene.members(2, { maxSize: count });
    await bounded.fill(count);
    cells.push(nanoseconds(await bounded.cost("setNew", count)));
    return [digits(count), ...cells, `${digits(median(joins))} ms`];
  });
}

function byChildren(count) {
  return withScene(import.meta.url, async (scene) => {
    const [, writer] = await scene.members(2);
    await writer.fillChildren(count);
    await writer.readAll("getChild", count);
    const cells = [];
    for (const work of ["getChild", "setChild", "setChildTtl", "setAndGetChild"]) {
      cells.push(nanoseconds(await writer.cost(work, count)));
    }
    return [digits(count), ...cells];
  });
}

function compareEvicting(report) {
  const count = 100_000;
  return withScene(import.meta.url, async (scene) => {
    const [[, bounded], [, plain]] = [await scene.members(2, { maxSize: count }), await scene.members(2)];
    for (const writer of [bounded, plain]) await writer.fill(count);
    const result = await interleave(
      { hivemap: () => bounded.cost("setNew", count), "a plain `set`": () => plain.cost("set", count) },
      { count: 3, warmUp: false },
    );
    const shown = { peers: ["a plain `set`"], target: 1.5, lowerIsBetter: true, format: nanoseconds };
    report.compare("a `set` that evicts, among 100,000 entries", result, shown);
  });
}

async function byWatchers() {
  const counts = [0, 1, 1000];
  return withScene(import.meta.url, async (scene) => {
    const contenders = {};
    for (const count of counts) {
      const members = await scene.members(2);
      for (const member of members) await member.watchOthers(count);
      contenders[count] = () => members[1].cost("set", 10_000);
    }
    const result = await interleave(contenders, { count: 3 });
    return counts.map((count) => [digits(count), nanoseconds(result.of(count))]);
  });
}

export async function byMembers(members, onRedis = false) {
  const sets = await withWriters(async (scene) =>
    interleave({ sets: await hivemapSets(scene, { members, onRedis }) }, { count: members > 8 ? 1 : 3 }),
  );
  return withScene(import.meta.url, async (scene) => {
    const all = await scene.members(members, onRedis ? { redis: await scene.redis() } : {});
    const rates = [];
    for (let round = 0; round < 4; round++) rates.push(await incrementRate([all[1]], 1));
    return [String(members), perSecond(sets.of("sets")), `${digits(1e6 / median(rates.slice(1)))} µs`];
  });
}

export const MEMBERS_HEADER = ["members", "record `set`s, until all can read them", "one `increment`"];

export async function tabulate(sizes, row) {
  const rows = [];
  for (const size of sizes) rows.push(await row(size));
  return rows;
}

export async function run(report) {
  await compareEvicting(report);
  report.table(
    "entries",
    ["entries", "`get`", "`set`", "`size()`", "`set` at a full `maxSize`", "a new process's `sync()`"],
    await tabulate([10_000, 100_000, 1_000_000], byEntries),
  );
  report.table(
    "children",
    ["children", "`get`", "`set`", "`set` with a TTL", "`set` with a TTL, then `get`"],
    await tabulate([1000, 100_000], byChildren),
  );
  report.table("watchers", ["watchers on other keys", "`set`"], await byWatchers());
  report.table("members", MEMBERS_HEADER, await tabulate([2, 8, 32], byMembers));
}
