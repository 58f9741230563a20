// The processor time that others' writes take from a member that does nothing itself, garbage collection included.
// And what a member uses while nobody writes.
import { digits, median, sleep } from "../lib/measure.js";
import { withScene } from "../lib/scene.js";
import { keyOf, own, recordOf, storeJobs } from "../lib/stores.js";

const BURST = 100_000;
const SINGLES = 3000;
const IDLE_MS = 5000;

export const jobs = {
  ...storeJobs,
  async oneByOne(count) {
    for (let i = 0; i < count; i++) {
      own.store.set(keyOf(i), recordOf(i));
      await own.store.sync();
    }
  },
  async cpuMicroseconds() {
    await own.store.sync();
    const { user, system } = process.cpuUsage();
    return user + system;
  },
};

async function costOf(bystander, write, count) {
  const samples = [];
  for (let round = 0; round < 6; round++) {
    const before = await bystander.cpuMicroseconds();
    await write(count);
    samples.push(((await bystander.cpuMicroseconds()) - before) / count);
  }
  return `${digits(median(samples.slice(1)), 2)} µs`;
}

async function idleShare(member) {
  const samples = [];
  for (let round = 0; round < 3; round++) {
    const before = await member.cpuMicroseconds();
    await sleep(IDLE_MS);
    samples.push(((await member.cpuMicroseconds()) - before) / IDLE_MS / 10);
  }
  return `${digits(median(samples), 2)}%`;
}

export async function run(report) {
  const rows = [];
  for (const backend of ["local", "Redis"]) {
    await withScene(import.meta.url, async (scene) => {
      const [manager, writer, bystander] = await scene.members(
        3,
        backend === "Redis" ? { redis: await scene.redis() } : {},
      );
      // Starting up leaves work for the compiler and the collector.
      await sleep(IDLE_MS);
      rows.push([
        backend,
        ...(await Promise.all([idleShare(bystander), idleShare(manager)])),
        await costOf(bystander, writer.fill, BURST),
        await costOf(bystander, writer.oneByOne, SINGLES),
      ]);
    });
  }
  report.table(
    "member-cost",
    ["backend", "an idle member", "an idle manager", "a write in a burst", "a write that comes alone"],
    rows,
  );
}
