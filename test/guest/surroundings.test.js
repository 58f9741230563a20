// Containers, volumes, users and git.
import { execFileSync, spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { createHive, openStore, runProgram, storageError, tempFolder } from "../support/index.js";
import { environmentWith } from "./environment.js";

const filesIn = (folder, pattern) =>
  fs.readdirSync(folder, { recursive: true }).flatMap((name) => (pattern.test(name) ? [path.join(folder, name)] : []));

describe.for([
  ["Linux", "proc"],
  ["another Unix", "proc,linux"],
])("persist: false on %s without /proc", ([, HIDE]) => {
  test("keeps the data of a member that is only frozen", async () => {
    const hive = await createHive(environmentWith({ HIDE, TMPDIR: tempFolder() }), { persist: false });
    const first = await hive.join();
    await first.call("increment", "count");
    first.freeze();
    expect(await (await hive.spawn()).call("get", "count")).toBe(1);
  });

  test("does not come back when another process gets a dead member's pid", async () => {
    const TMPDIR = tempFolder();
    const hive = await createHive(environmentWith({ HIDE, TMPDIR }), { persist: false });
    const first = await hive.join();
    await first.call("increment", "count");
    await first.kill();

    const heir = spawn("sleep", ["600"]);
    onTestFinished(() => void heir.kill());
    const [marker] = filesIn(TMPDIR, /member-/);
    const [kind, boot, host, , writtenAt, token] = fs.readFileSync(marker, "utf8").split(" ");
    expect(kind).toBe("pid");
    fs.writeFileSync(marker, [kind, boot, host, heir.pid, writtenAt - 60_000, token].join(" "));
    expect(await (await hive.join()).call("increment", "count")).toBe(1);
  });
});

describe("containers that share only the store's folder", () => {
  test.for([
    ["with /proc and no temporary directory", "others' sockets", "missing"],
    ["without /proc", "others' sockets,proc", ""],
  ])("share a store whose path is too long for a socket, %s", async ([, HIDE, subfolder]) => {
    const temporary = tempFolder();
    const folder = path.join(tempFolder(), "long".repeat(40));
    const hive = await createHive(environmentWith({ HIDE, TMPDIR: path.join(temporary, subfolder) }), { path: folder });
    const [manager, ...others] = await hive.start(3);
    await hive.all((store) => store.increment("count").then(() => store.flush()));
    expect(filesIn(folder, /seat-.*sock$/)).toHaveLength(1);
    await manager.kill();
    for (const other of others) await other.run((store) => store.increment("count").then(() => store.flush()));
    expect(await others[0].call("get", "count")).toBe(5);
    await hive.stopAll();
    expect(fs.readdirSync(temporary)).toEqual([]);
  });

  test("are told why not, where the volume holds no sockets", async () => {
    const env = { HIDE: "volume sockets", TMPDIR: tempFolder() };
    const hive = await createHive(environmentWith(env));
    await hive.start(2);
    await hive.all((store) => store.increment("count").then(() => store.flush()));
    env.HIDE += ",others' sockets";
    const apart = await hive.join({ timeout: 2000 });
    expect(await apart.call("increment", "count")).toBe(3);
    await expect(apart.call("flush")).rejects.toThrow(storageError("ERR_TIMEOUT", /volume holds no sockets/));
  });
});

test.for([true, false])("a volume without hard links is named as the cause, with persist: %s", async (persist) => {
  const hive = await createHive(environmentWith({ HIDE: "links", TMPDIR: tempFolder() }), { persist });
  const member = await hive.spawn();
  await expect(member.run((store) => store.on("error", () => {}).sync())).rejects.toThrow(
    storageError("ERR_IO", /makes no hard links/),
  );
});

// The last two also come of losing to a rival.
test.for(["EACCES", "ENOTEMPTY", "ENOENT"])(
  "while takeovers fail with %s, writes go on and a flush times out with the cause",
  async (code) => {
    const hive = await createHive();
    const manager = await hive.join();
    const member = await hive.join({ timeout: 2000 });
    await member.run((store, code, { require, state, sleep }) => {
      const fs = require("node:fs");
      const { rmSync } = fs;
      fs.rmSync = (path, options) => {
        if (!state.mended && /seat-1-/.test(path)) throw Object.assign(new Error(`${code}: the old seat`), { code });
        return rmSync(path, options);
      };
      require("node:module").syncBuiltinESMExports();
      store.on("error", () => {});
      void (async () => {
        for (; !state.mended; await sleep(20)) await store.increment("count");
      })();
    }, code);
    await manager.kill();
    await expect(member.call("flush")).rejects.toThrow(storageError("ERR_TIMEOUT", `${code}: the old seat`));
    await member.run((store, _, { state }) => (state.mended = true));
    await member.until((store) => store.isManager);
    await member.call("flush");
  },
);

test.for([
  [true, "await store.sync();"],
  [false, "await store.sync();"],
  [false, ""],
])("a process that drops privileges is told to open afterwards (persist: %s) %s", async ([persist, wait], { skip }) => {
  if (process.getuid() !== 0) skip("only root can change its user");
  const TMPDIR = tempFolder();
  fs.chmodSync(TMPDIR, 0o1777);
  const source = `
    import { Storage } from "hivemap";
    const store = new Storage("test", { path: process.env.TMPDIR, persist: ${persist}, timeout: 2000 });
    const heard = new Promise((resolve) => store.on("error", resolve));
    ${wait}
    process.setuid(65534);
    store.set("key", 1);
    console.log((await store.flush().catch((error) => error)).message);
    console.log((await heard).message);
    process.exit();`;
  const { stdout, stderr } = await runProgram(source, { env: { TMPDIR } });
  const advice = expect.stringMatching(/as user 0, and is now user 65534. Open the store after dropping privileges/);
  expect(stdout.trim().split("\n"), stderr).toEqual([advice, advice]);
});

test("git sees only the snapshot of a store, running or not, and nothing of a destroyed one", async () => {
  const cwd = tempFolder();
  const git = (...args) => execFileSync("git", args, { cwd, encoding: "utf8", stdio: "pipe" });
  const untracked = () => git("ls-files", "--others", "--exclude-per-directory=.gitignore");
  git("init");
  await runProgram(`import { Storage } from "hivemap"; new Storage("test").set("a", 1); process.exit();`, { cwd });
  expect(untracked()).toBe("test.db\n");
  fs.rmSync(path.join(cwd, "test.hivemap", ".gitignore"));
  const store = await openStore({ path: cwd });
  await store.flush();
  expect(untracked()).toBe("test.db\n");
  await store.destroy();
  expect(fs.readdirSync(cwd)).toEqual([".git"]);
});

test("a name that Windows would refuse keeps its file name here", async () => {
  const store = await openStore({ name: "app:cache" });
  expect(fs.readdirSync(store.path).sort()).toEqual(["app:cache.db", "app:cache.hivemap"]);
});
