// What a new member costs: its own wait, and the longest stall in an event loop.
import fs from "node:fs";
import path from "node:path";
import { monitorEventLoopDelay } from "node:perf_hooks";
import { digits, interleave, median, milliseconds, now } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { inSlices, keyOf, own, recordOf, storeJobs } from "../lib/stores.js";

const JOIN_RECORDS = 100_000;
const STALL_RECORDS = 1_000_000;
let monitor;

export const jobs = {
  ...storeJobs,
  async timeJoin(options, count) {
    const start = now();
    await storeJobs.open(options);
    const ms = now() - start;
    if (own.store.size() < count) throw new Error("records are missing");
    await own.store.close();
    return ms;
  },
  timeParse(file) {
    const text = fs.readFileSync(file, "utf8");
    const start = now();
    const data = JSON.parse(text);
    const ms = now() - start;
    if (!data[keyOf(JOIN_RECORDS - 1)]) throw new Error("records are missing");
    return ms;
  },
  async fillChildren(count) {
    for (let done = 0; done < count; done += 50_000) {
      await inSlices(50_000, (i) => own.store.set(["users", `u${done + i}`], recordOf(done + i)));
      await own.store.sync();
    }
  },
  change() {
    own.store.set("changed", now());
  },
  async watchLoop() {
    monitor = monitorEventLoopDelay({ resolution: 1 });
    monitor.enable();
    // It records nothing before its second tick.
    while (monitor.count === 0) await new Promise((resolve) => setTimeout(resolve, 1));
  },
  async longestStall() {
    const { count } = monitor;
    while (monitor.count === count) await new Promise((resolve) => setTimeout(resolve, 1));
    monitor.disable();
    return monitor.max / 1e6;
  },
};

const inNewProcess = (work) => withScene(import.meta.url, async (scene) => work(await scene.process()));

export const timeJoin = (options, count) => inNewProcess((child) => child.timeJoin(options, count));

async function filled(scene, count, fill = "fill") {
  const options = { path: scene.folder() };
  const [manager, writer] = await scene.members(2, options);
  await writer[fill](count);
  await writer.flush();
  return { options, manager, writer };
}

export async function run(report) {
  await withScene(import.meta.url, async (scene) => {
    const { options } = await filled(scene, JOIN_RECORDS);
    const file = path.join(scene.folder(), "records.json");
    const entries = Array.from({ length: JOIN_RECORDS }, (_, i) => [keyOf(i), recordOf(i)]);
    fs.writeFileSync(file, JSON.stringify(Object.fromEntries(entries)));
    const result = await interleave({
      hivemap: () => timeJoin(options, JOIN_RECORDS),
      "`JSON.parse`": () => inNewProcess((child) => child.timeParse(file)),
    });
    const title = "a new process's `sync()` of 100,000 records";
    report.compare(title, result, { peers: ["`JSON.parse`"], target: 0.4, lowerIsBetter: true, format: milliseconds });
  });

  const rows = [
    await stalls("1,000,000 entries", "fill"),
    await stalls("one entry, 1,000,000 children", "fillChildren"),
  ];
  report.table("stalls", ["the store holds", "the manager, during a snapshot", "a joiner, until it has synced"], rows);
}

function stalls(title, fill) {
  return withScene(import.meta.url, async (scene) => {
    const { options, manager, writer } = await filled(scene, STALL_RECORDS, fill);
    const during = async (child, cause) => {
      await child.watchLoop();
      await cause();
      return child.longestStall();
    };
    const causes = [
      () => during(manager, () => writer.change().then(() => writer.flush())),
      () => inNewProcess((joiner) => during(joiner, () => joiner.open(options))),
    ];
    const cells = [];
    for (const cause of causes) {
      const samples = [await cause(), await cause(), await cause()];
      cells.push(`${milliseconds(median(samples))} (worst ${digits(Math.max(...samples))})`);
    }
    return [title, ...cells];
  });
}
