// persist: false
import fs from "node:fs";
import path from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import {
  createHive,
  createStore,
  openPeer,
  openStore,
  runProgram,
  storageError,
  tempFolder,
  until,
} from "../support/index.js";
import { clusterEnvironment } from "./cluster-environment.js";

/** Gives this test, and the processes that it starts, a temporary directory of their own. */
function ownTemporaryDirectory() {
  const folder = tempFolder();
  vi.stubEnv("TMPDIR", folder);
  onTestFinished(() => void vi.unstubAllEnvs());
  const base = path.join(folder, `hivemap-${process.geteuid()}`);
  return { base, stores: () => fs.readdirSync(base) };
}

describe.for([
  ["socket", undefined],
  ["cluster", clusterEnvironment()],
])("on the %s transport", ([, environment]) => {
  test("the data outlives every manager and every first member, but not the last member", async () => {
    const temporary = ownTemporaryDirectory();
    const hive = await createHive(environment, { persist: false });
    await hive.start(2);
    for (let round = 0; round < 3; round++) {
      await hive.all((store) => store.increment("count"));
      await (round === 1 ? (await hive.manager()).stop() : hive.killManager());
      expect(await (await hive.join()).call("get", "count")).toBe(2 * (round + 1));
    }
    await hive.all((store) => store.flush());
    expect(fs.readdirSync(hive.folder)).toEqual([]);
    await hive.stopAll();
    expect(temporary.stores()).toEqual([]);
    expect(await (await hive.join()).call("size")).toBe(0);
  });
});

test.for([
  ["Storage", "stop"],
  ["Storage", "kill"],
  ["ClusterSharedCache", "stop"],
  ["ClusterSharedCache", "kill"],
])("a %s holds the data from its constructor on, while the last old worker ends (%s)", async ([kind, ending]) => {
  ownTemporaryDirectory();
  const hive = await createHive();
  const [old, next] = await Promise.all([hive.spawn(), hive.spawn()]);
  const [opened, ended] = ["opened", "ended"].map((name) => path.join(hive.folder, name));
  async function work(_, { kind, opened, ended }, { hivemap, require, state }) {
    const fs = require("node:fs");
    const { ClusterSharedCache } = require("hivemap/cluster-shared-cache");
    // As workers of one primary, and with another cache on its way out.
    require("node:cluster").isWorker = true;
    if (kind !== "Storage") void new ClusterSharedCache({ name: "other" }).destroy();
    const store = kind === "Storage" ? new hivemap.Storage("app", { persist: false }) : new ClusterSharedCache();
    state.end = () => (kind === "Storage" ? store.close() : store.destroy());
    if (!opened) return Promise.all([store.set("key", "kept"), store.sync?.()]).then(() => {});
    fs.writeFileSync(opened, "");
    while (!fs.existsSync(ended)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    await store.sync?.();
    return store.get("key");
  }
  await old.run(work, { kind });
  const found = next.run(work, { kind, opened, ended });
  await until(() => fs.existsSync(opened));
  if (ending === "stop") await old.run((_, __, { state }) => state.end());
  await old.kill();
  fs.writeFileSync(ended, "");
  expect(await found).toBe("kept");
});

test("after all were killed, members that start together begin empty and share one store", async () => {
  const temporary = ownTemporaryDirectory();
  const hive = await createHive(undefined, { persist: false });
  await hive.start(2);
  await hive.all((store) => store.increment("count", 100).then(() => store.flush()));
  await hive.killAll();
  await Promise.all([hive.spawn(), hive.spawn(), hive.spawn()]);
  expect((await hive.all((store) => store.increment("count"))).sort()).toEqual([1, 2, 3]);
  await hive.stopAll();
  expect(temporary.stores()).toEqual([]);
});

test("a newcomer that takes over while the only other member is frozen keeps the data", async () => {
  ownTemporaryDirectory();
  const hive = await createHive(undefined, { persist: false });
  const [manager, member] = await hive.start(2);
  await manager.call("increment", "count");
  member.freeze();
  await manager.kill();
  expect(await (await hive.join()).call("increment", "count")).toBe(2);
  member.thaw();
  expect(await member.call("increment", "count")).toBe(3);
});

test("opening any such store removes what a killed application left, and nothing of a living one", async () => {
  const temporary = ownTemporaryDirectory();
  const living = await (await createHive(undefined, { persist: false })).join();
  const livingFolders = temporary.stores();
  await (await (await createHive(undefined, { persist: false })).join()).kill();
  expect(temporary.stores()).toHaveLength(2);
  await (await openStore({ persist: false })).close();
  expect(temporary.stores()).toEqual(livingFolders);
  expect(await living.call("increment", "count")).toBe(1);
});

test("a last member that stalls while it removes the folder does not take it from a newcomer", async () => {
  const temporary = ownTemporaryDirectory();
  const hive = await createHive(undefined, { persist: false });
  const leaver = await hive.join();
  const [stalled, released] = ["stalled", "released"].map((name) => path.join(hive.folder, name));
  const leaving = leaver.run(
    (store, { stalled, released }, { require }) => {
      const fs = require("node:fs");
      const { renameSync } = fs;
      fs.renameSync = (...args) => {
        fs.writeFileSync(stalled, "");
        while (!fs.existsSync(released)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
        return renameSync(...args);
      };
      require("node:module").syncBuiltinESMExports();
      return store.close();
    },
    { stalled, released },
  );
  await until(() => fs.existsSync(stalled));
  const newcomer = await hive.join();
  await newcomer.call("increment", "count");
  newcomer.freeze();
  fs.writeFileSync(released, "");
  await leaving;
  expect(temporary.stores()).toHaveLength(1);
  newcomer.thaw();
  expect(await (await hive.join()).call("get", "count")).toBe(1);
});

test("members that keep arriving as the last one leaves never lose a write of their own", async () => {
  const temporary = ownTemporaryDirectory();
  const hive = await createHive(undefined, { persist: false });
  await Promise.all([hive.spawn(), hive.spawn(), hive.spawn()]);
  const faults = await hive.all(async (first, _, { createStore, sleep }) => {
    await first.close();
    const faults = [];
    for (let n = 0; n < 30; n++) {
      const store = (await createStore()).on("error", (error) => faults.push(error.message));
      const key = `${process.pid} ${n}`;
      if ((await store.increment(key)) + (await store.increment(key)) !== 3) faults.push(`lost ${key}`);
      await store.close();
      await sleep((n * 7) % 20);
    }
    return faults;
  });
  expect(faults.flat()).toEqual([]);
  expect(temporary.stores()).toEqual([]);
});

test.for(["", "process.exit()", "await store.close()"])(
  "a program in a read-only directory works, and leaves nothing when it ends (%s)",
  async (ending) => {
    const temporary = ownTemporaryDirectory();
    // Permissions do not stop root, but nobody can write in /proc.
    const cwd = process.geteuid() === 0 && fs.existsSync("/proc") ? "/proc" : tempFolder();
    if (cwd !== "/proc") fs.chmodSync(cwd, 0o500);
    const source = `
      import { Storage } from "hivemap";
      const store = new Storage("name", { persist: false });
      console.log(await store.increment("count"));
      await store.flush();
      ${ending}`;
    expect(await runProgram(source, { cwd })).toEqual({ code: 0, signal: null, stdout: "1\n", stderr: "" });
    expect(temporary.stores()).toEqual([]);
  },
);

test("folder and name identify the store, apart from a lasting one, and the folder is not made", async () => {
  ownTemporaryDirectory();
  const folder = tempFolder();
  const link = path.join(tempFolder(), "link");
  fs.symlinkSync(folder, link);
  const store = await openStore({ persist: false, path: path.join(folder, "missing") });
  await store.increment("count");
  expect((await openPeer(store, { persist: false, path: path.join(link, "missing") })).get("count")).toBe(1);
  expect(fs.readdirSync(folder)).toEqual([]);
  for (const other of [{ persist: false, name: "other" }, { persist: false, path: folder }, { persist: true }]) {
    expect((await openPeer(store, other)).size()).toBe(0);
  }
});

test("destroy empties it for everyone, and the others go on", async () => {
  const temporary = ownTemporaryDirectory();
  const store = await openStore({ persist: false });
  const peer = await openPeer(store, { persist: false });
  await peer.increment("count");
  await store.destroy();
  expect(await peer.increment("count")).toBe(1);
  await peer.close();
  expect(temporary.stores()).toEqual([]);
});

test("the members put the data back when a cleaner removes the folder", async () => {
  const temporary = ownTemporaryDirectory();
  const hive = await createHive(undefined, { persist: false });
  const [, member] = await hive.start(2);
  await member.call("increment", "count");
  fs.renameSync(temporary.base, `${temporary.base}-removed`);
  expect(await member.call("increment", "count")).toBe(2);
  expect(await (await hive.join()).call("get", "count")).toBe(2);
});

test("its files are private, and a folder that others can enter is refused", async () => {
  const temporary = ownTemporaryDirectory();
  const store = await openStore({ persist: false });
  await store.flush();
  const names = fs.readdirSync(temporary.base, { recursive: true }).filter((name) => !name.endsWith("lease"));
  expect(names.length).toBeGreaterThan(3);
  for (const name of ["", ...names]) expect(fs.statSync(path.join(temporary.base, name)).mode & 0o077, name).toBe(0);
  await store.close();

  fs.chmodSync(temporary.base, 0o777);
  const refused = createStore({ persist: false }).on("error", () => {});
  await expect(refused.sync()).rejects.toThrow(storageError("ERR_IO", /not this user's private folder/));
});
