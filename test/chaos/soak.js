// A long run at a steady pace, which fails unless memory, descriptors and disk stay flat: npm run soak -- [minutes]
//
// Two veteran processes last the whole run, and are the ones measured. Two others are killed or closed, and replaced,
// all the time. Now and then the manager is killed, or frozen if it is a veteran. No key, lock or channel is used twice.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { processes } from "../support/launchers.js";
import { Member } from "../support/member.js";
import { sleep, until } from "../support/until.js";
import { judge, measures } from "./flatness.js";

const minutes = Number(process.argv[2] ?? 10);
if (!(minutes >= 1 && minutes < Infinity))
  throw new Error(`Give the minutes to run, 1 or more, not ${process.argv[2]}`);
const STEP_MS = 2000;
const STEPS_PER_ELECTION = 15;
const options = { maxSize: 5000, gcInterval: 10_000, timeout: 30_000 };

/** Runs in a member. */
function work(store, id, { createStore, sleep, state }) {
  Object.assign(state, { running: true, calls: 0, errors: [] });
  store.on("error", (error) => state.errors.push(error.message));

  async function run() {
    for (let n = 0; state.running; n++) {
      const key = `${id}-${n}`;
      store.set(`kept:${key}`, { n, text: "x".repeat(n % 400), at: new Date() });
      store.set(`brief:${key}`, Buffer.alloc(n % 1000), 100 + (n % 900));
      store.set(["sessions", key], { n }, 1000);
      store.get(`kept:${id}-${n - (n % 50)}`);
      store.view("sessions");
      await store.increment(`hits:${key}`, 1, { ttl: 500 });
      state.calls += 6;
      if (n % 10 === 0) {
        const stops = [store.watch(`loaded:${key}`, () => {}), store.subscribe(key, () => {})];
        store.publish(key, n);
        await store.getOrSet(`loaded:${key}`, () => n, { ttl: 200, staleFor: 200 });
        await store.update(`kept:${key}`, (value) => ({ ...value, updated: true }));
        await store.lock(key, () => store.delete(`brief:${key}`));
        for (const stop of stops) stop();
        state.calls += 7;
      }
      if (n % 250 === 0) {
        const visitor = await createStore();
        await visitor.increment("visits");
        await visitor.close();
      }
      await sleep(10);
    }
  }
  state.ended = run().catch((error) => state.errors.push(error.message));
}

/** Runs in a member. */
async function measure(store, _, { require, sleep }) {
  // Buffers are freed a moment after the collection that finds them dead.
  for (let n = 0; n < 2; n++) await (globalThis.gc(), sleep(10));
  const { heapUsed, external, rss } = process.memoryUsage();
  return { heap: heapUsed, buffers: external, rss, descriptors: require("node:fs").readdirSync("/dev/fd").length };
}

function measureFolder(folder) {
  const total = { disk: 0, files: 0 };
  for (const entry of fs.readdirSync(folder, { withFileTypes: true })) {
    const file = path.join(folder, entry.name);
    try {
      const { disk, files } = entry.isDirectory() ? measureFolder(file) : { disk: fs.statSync(file).size, files: 0 };
      total.disk += disk;
      total.files += files + 1;
    } catch (error) {
      if (error.code !== "ENOENT") throw error;
    }
  }
  return total;
}

const folder = fs.mkdtempSync(path.join(os.tmpdir(), "hivemap-soak-"));
const data = path.join(folder, "data");
const launch = processes({ execArgv: ["--expose-gc"] })(folder);
const members = [];
const tally = { calls: 0, errors: [] };

async function join() {
  const id = members.length;
  const setup = { name: "soak", options: { ...options, path: data } };
  const member = await Member.start(launch, path.join(folder, `${id}.sock`), setup);
  members.push(member);
  await member.call("sync");
  await member.run(work, id);
  return member;
}

async function collect(member) {
  tally.calls += await member.state("calls");
  tally.errors.push(...(await member.state("errors")));
}

function stopWork(member) {
  return member.run((store, _, { state }) => ((state.running = false), state.ended));
}

async function replace(member, gently) {
  if (gently) await stopWork(member);
  await collect(member);
  await (gently ? member.stop() : member.kill());
  return join();
}

async function depose(veterans, others) {
  const all = [...veterans, ...others];
  const pid = await until(() => veterans[0].run((store) => store.members().find((each) => each.isManager)?.pid));
  const manager = all.find((member) => member.pid === pid);
  if (others.includes(manager)) return void (others[others.indexOf(manager)] = await replace(manager, false));
  manager.freeze();
  await all.find((member) => member !== manager).call("sync");
  manager.thaw();
}

const shown = (name, value) => (value / measures[name].unit).toFixed(measures[name].unit === 1 ? 0 : 1);
const printRow = (cells) => console.log(cells.map((cell) => String(cell).padStart(13)).join(""));

async function soak() {
  const veterans = [await join(), await join()];
  const others = [await join(), await join()];
  const series = Object.fromEntries(Object.keys(measures).map((name) => [name, []]));
  console.log(`Node ${process.version}; sizes in MiB; memory and descriptors of the higher veteran`);
  printRow(["seconds", ...Object.keys(measures)]);

  const startedAt = performance.now();
  for (let step = 1; performance.now() - startedAt < minutes * 60_000; step++) {
    const paced = sleep(STEP_MS);
    if (step % STEPS_PER_ELECTION === 0) await depose(veterans, others);
    else others[step % 2] = await replace(others[step % 2], step % 3 === 0);
    await paced;
    const samples = [measureFolder(data), ...(await Promise.all(veterans.map((member) => member.run(measure))))];
    for (const name in series) series[name].push(Math.max(...samples.map((sample) => sample[name] ?? 0)));
    const seconds = Math.round((performance.now() - startedAt) / 1000);
    if (step % 10 === 0) printRow([seconds, ...Object.keys(series).map((name) => shown(name, series[name].at(-1)))]);
  }

  const all = [...veterans, ...others];
  for (const member of all) await stopWork(member).then(() => collect(member));
  const { evictions, expirations, term } = await veterans[0].call("stats");
  console.log(
    `\n${tally.calls} calls, ${members.length} processes, ${term} terms, ${evictions} evictions, ${expirations} expirations`,
  );
  const failures = [...new Set(tally.errors)];
  if (evictions === 0 || expirations === 0) failures.push("the load caused no eviction or no expiry");
  // With the writers stopped, nothing is left to expire after a second.
  const contents = (store) => store.sync().then(() => JSON.stringify(store.entries().sort()));
  const agree = async () => new Set(await Promise.all(all.map((member) => member.run(contents)))).size === 1;
  await until(agree).catch(() => failures.push("the members hold different entries"));
  for (const [name, values] of Object.entries(series)) {
    const { early, late, flat } = judge(values, measures[name].slack);
    console.log(`${name}: ${shown(name, early)} in the second quarter, ${shown(name, late)} in the last`);
    if (!flat) failures.push(`${name} grew`);
  }
  return failures;
}

async function cleanUp() {
  await Promise.all(members.map((member) => member.kill()));
  fs.rmSync(folder, { recursive: true, force: true });
}

// A frozen member would outlast an interrupted run.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => cleanUp().then(() => process.exit(1)));
const overdue = sleep((minutes + 2) * 60_000, ["a call never settled"], { ref: false });
const failures = await Promise.race([soak(), overdue]).finally(cleanUp);
console.log(failures.length === 0 ? "Flat." : `Failed:\n${failures.join("\n")}`);
process.exitCode = failures.length === 0 ? 0 : 1;
