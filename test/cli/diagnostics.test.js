import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { createHive, root, runNode, runProgram, tempFolder } from "../support/index.js";

/** Starts a member that subscribes to every channel, then opens `state.store`. */
async function listener(hive) {
  const member = await hive.join({ path: tempFolder() });
  await member.run(async (store, folder, { state, require, createStore }) => {
    await store.close();
    for (const topic of ["election", "snapshot", "reconnect", "error"]) {
      state[topic] = [];
      require("node:diagnostics_channel").subscribe(`hivemap:${topic}`, (message) => state[topic].push(message));
    }
    state.store = await createStore({ path: folder });
    await state.store.sync();
  }, hive.folder);
  const { id } = await member.run((_, __, { state }) => state.store.members().at(-1));
  return { member, handle: { name: hive.name, path: hive.folder, member: id } };
}

test("elections and reconnects are published", async () => {
  const hive = await createHive();
  const first = await hive.join();
  const { member, handle } = await listener(hive);
  const [{ id }] = await first.call("members");
  await first.kill();
  await member.until((_, __, { state }) => state.election.length === 2 && state.reconnect.length === 1);
  expect(await member.state("election")).toEqual([
    { ...handle, term: 1, manager: id, isManager: false },
    { ...handle, term: 2, manager: handle.member, isManager: true },
  ]);
  expect(await member.state("reconnect")).toEqual([{ ...handle, downMs: expect.any(Number) }]);
});

test("a snapshot is published by the manager that writes it", async () => {
  const hive = await createHive();
  const { member, handle } = await listener(hive);
  const position = await member.run(async (_, __, { state: { store } }) => {
    store.set("a", "x".repeat(1000));
    await store.flush();
    return store.stats().logPosition;
  });
  const bytes = fs.statSync(path.join(hive.folder, `${hive.name}.db`)).size;
  expect(await member.state("snapshot")).toEqual([{ ...handle, position, bytes, durationMs: expect.any(Number) }]);
});

test("a background fault is published, whether or not the handle has an error listener", async () => {
  const folder = tempFolder();
  fs.writeFileSync(path.join(folder, "s.db"), "not a store");
  const { stdout, code } = await runProgram(`
    import { subscribe } from "node:diagnostics_channel";
    import { Storage } from "hivemap";
    subscribe("hivemap:error", ({ name, error }) => console.log(name, error.name, error.code));
    for (const listens of [false, true]) {
      const store = new Storage("s", { path: ${JSON.stringify(folder)} });
      if (listens) store.on("error", () => {});
      await store.sync().catch(() => {});
      await store.close();
    }`);
  expect([code, stdout]).toEqual([0, "s StorageError ERR_INCOMPATIBLE\n".repeat(2)]);
});

test("NODE_DEBUG=hivemap tells each handle's story, and shows no stored data", async () => {
  const program = `
    import { Storage } from "hivemap";
    const first = new Storage("s");
    first.set("secret key", "secret value");
    await first.flush();
    const second = new Storage("s");
    await second.sync();
    await first.close();
    await second.sync();
    await second.close();`;
  expect((await runProgram(program)).stderr).toBe("");
  const { stderr } = await runProgram(program, { env: { NODE_DEBUG: "hivemap" } });
  for (const line of stderr.trimEnd().split("\n")) expect(line).toMatch(/^HIVEMAP \d+: s \S+: \S/);
  const story = [
    "won term 1",
    "connected",
    "snapshot position=",
    "loaded 1 entr",
    "disconnected",
    "won term 2",
    "reconnect downMs=",
  ];
  expect(stderr).toMatch(new RegExp(story.join(".*"), "s"));
  expect(stderr).toMatch(/\(pid \d+\) joined\n.*\(pid \d+\) left\n/s);
  expect(stderr).not.toContain("secret");
});

test("the metrics example prints a scrape", async () => {
  const scratch = tempFolder();
  const { stdout, stderr, code } = await runNode([path.join(root, "examples/metrics.js")], {
    env: { TMPDIR: scratch },
  });
  expect([code, stderr, fs.readdirSync(scratch)]).toEqual([0, "", []]);
  const samples = stdout.matchAll(/^hivemap_(\w+)\{store="cache"\} (.*)$/gm);
  expect(Object.fromEntries(Array.from(samples, ([, name, value]) => [name, Number(value)]))).toMatchObject({
    hits_total: 2,
    misses_total: 1,
    entries: 2,
    evictions_total: 1,
    connected: 1,
    errors_total: 0,
    snapshot_seconds_count: 1,
  });
});
