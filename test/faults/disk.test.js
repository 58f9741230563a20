import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { createHive, createStore, openPeer, openStore, processes, storageError, until } from "../support/index.js";
import { faultyDisk } from "./faulty-disk.js";
import { entriesAfterCrash, errorsOf } from "./helpers.js";
import { crashedStore, readImage, writeImage } from "./images.js";
import { mount } from "./small-disk.js";

const ANY = /./;
const READ_ONLY = Object.fromEntries(
  ["create", "write", "link", "rename", "remove", "discard", "makeFolder", "removeFolder"].map((step) => [step, ANY]),
);
const refusal = (cause) => storageError(expect.stringMatching(/^ERR_(IO|TIMEOUT)$/), new RegExp(cause));

/** Repeats a call while the store is still recovering. */
const eventually = (call) =>
  until(() =>
    call().then(
      () => true,
      () => false,
    ),
  );

/** A manager and a member, with one entry in the snapshot and one in the log. */
async function startPair(options) {
  const manager = await openStore(options);
  const member = await openPeer(manager, options);
  const errors = [errorsOf(manager), errorsOf(member)];
  member.set("saved", 1);
  await member.flush();
  member.set("logged", 2);
  await member.sync();
  return { manager, member, errors, snapshot: fs.readFileSync(manager.filename) };
}

/** Takes a pair through a disk on which nothing can be committed, and out again. */
async function expectOutage(options, { cause, fail, mend }) {
  const { manager, member, errors, snapshot } = await startPair(options);
  const text = "x".repeat(50_000);
  await fail();
  let acknowledged = false;
  member.set("waiting", text);
  const increment = member.increment("count").finally(() => (acknowledged = true));
  const flush = manager.flush().catch((error) => error);
  await until(() => errors.every((each) => each.length > 0));
  for (const each of errors) expect(each[0]).toEqual(storageError("ERR_IO", new RegExp(cause)));

  const impatient = createStore({ ...options, path: manager.path, timeout: 600 });
  errorsOf(impatient);
  await until(() => impatient.has("logged"));
  // A small append might still fit the last block of a full disk.
  impatient.set("waiting", text);
  await expect(impatient.increment("late")).rejects.toThrow(refusal(cause));
  expect(acknowledged).toBe(false);
  // What is appended can be read before its fsync has ended.
  const isAppended = options.fsync === "always";
  expect([manager.get("saved"), manager.get("logged"), manager.has("waiting")]).toEqual([1, 2, isAppended]);
  expect(member.get("waiting")).toBe(text);
  expect(await entriesAfterCrash(manager.path)).toMatchObject({ saved: 1, logged: 2 });
  // Unless the manager's own flush came before the member's writes, and needed nothing that fails.
  if (await flush) expect(fs.readFileSync(manager.filename)).toEqual(snapshot);

  await mend();
  expect(await increment).toBe(1);
  await eventually(() => impatient.sync());
  expect(await entriesAfterCrash(manager.path)).toEqual({ saved: 1, logged: 2, waiting: text, count: 1, late: 1 });
  await eventually(() => member.flush());
}

describe("a failing disk acknowledges nothing, serves reads, and commits once when it is back", () => {
  test.each([
    ["full", "ENOSPC", { write: ANY }, "interval"],
    ["read-only", "EROFS", READ_ONLY, "interval"],
    ['failing fsync, with fsync: "always"', "EIO", { sync: ANY }, "always"],
  ])("%s", async (_, code, steps, fsync) => {
    const { backend, fail, mend } = faultyDisk();
    await expectOutage({ backend, fsync, timeout: 60_000 }, { cause: code, fail: () => fail(code, steps), mend });
  });
});

describe("a snapshot that fails leaves the old one, fails flush(), and does not stop the log", () => {
  test.each([
    ["creating it", "EMFILE", { create: /snapshot$/ }],
    ["writing it", "ENOSPC", { write: /snapshot$/ }],
    ["syncing it", "EIO", { sync: /snapshot$/ }],
    ["renaming it", "EPERM", { rename: /snapshot$/ }],
    ["any rename", "EIO", { rename: ANY }],
  ])("%s", async (_, code, steps) => {
    const disk = faultyDisk();
    const { manager, member, snapshot } = await startPair({ backend: disk.backend });
    disk.fail(code, steps);
    for (const store of [manager, member]) {
      await expect(store.flush()).rejects.toThrow(storageError("ERR_IO", new RegExp(code)));
      await store.increment("count");
    }
    expect(fs.readFileSync(manager.filename)).toEqual(snapshot);
    expect(fs.readdirSync(manager.path, { recursive: true }).filter((name) => name.endsWith("snapshot"))).toEqual([]);
    expect(await entriesAfterCrash(manager.path)).toEqual({ saved: 1, logged: 2, count: 2 });

    disk.mend();
    await member.flush();
    const alone = writeImage(new Map([["test.db", fs.readFileSync(manager.filename)]]));
    expect(await entriesAfterCrash(alone)).toEqual({ saved: 1, logged: 2, count: 2 });
  });
});

test("flush() fails for as long as the folder cannot be synced", async () => {
  const disk = faultyDisk();
  const { manager, member } = await startPair({ backend: disk.backend });
  disk.fail("EIO", { syncFolder: new RegExp(`${path.basename(manager.path)}$`) });
  for (let n = 0; n < 2; n++) await expect(member.flush()).rejects.toThrow(storageError("ERR_IO", /EIO/));
  disk.mend();
  await member.flush();
  expect(await entriesAfterCrash(manager.path)).toEqual({ saved: 1, logged: 2 });
});

test("after a failed background fsync the log is not trusted: a snapshot replaces it", async () => {
  const disk = faultyDisk();
  const { manager, member, errors } = await startPair({ backend: disk.backend });
  const [, segment] = readImage(manager.path).keys();
  disk.fail("EIO", { sync: ANY });
  member.set("unsynced", 3);
  await until(() => errors[1].length > 0);
  expect(errors[1][0]).toEqual(storageError("ERR_IO", /EIO/));
  disk.mend();
  await member.increment("count");
  await until(() => !fs.existsSync(path.join(manager.path, segment)));
  expect(await entriesAfterCrash(manager.path)).toEqual({ saved: 1, logged: 2, unsynced: 3, count: 1 });
});

test.each([
  ["the log", (segment) => segment],
  ["the store's folder", (segment) => path.dirname(segment)],
])("removing %s during a background fsync is no error, and loses nothing", async (_, pick) => {
  const disk = faultyDisk();
  const { manager, member, errors, snapshot } = await startPair({ backend: disk.backend });
  disk.beforeSync = (file) => {
    if (!/log-/.test(file)) return;
    disk.beforeSync = undefined;
    fs.rmSync(pick(file), { recursive: true });
  };
  member.set("unsynced", 3);
  await until(() => !fs.readFileSync(manager.filename).equals(snapshot));
  await member.flush();
  expect(errors.flat()).toEqual([]);
  expect(await entriesAfterCrash(manager.path)).toEqual({ saved: 1, logged: 2, unsynced: 3 });
});

test("close() on a full disk rejects, and the handle is closed all the same", async () => {
  const disk = faultyDisk();
  const store = await openStore({ backend: disk.backend });
  errorsOf(store);
  await store.increment("count");
  disk.fail("ENOSPC", { write: /snapshot$/ });
  await expect(store.close()).rejects.toThrow(storageError("ERR_IO", /ENOSPC/));
  expect(store.closed).toBe(true);
  expect((await openStore({ path: store.path })).get("count")).toBe(1);
});

test("a read that fails is ERR_IO, not damage, and passes", async () => {
  const { image, entries } = await crashedStore();
  for (const pattern of [/\.db$/, /log-/]) {
    const disk = faultyDisk();
    disk.fail("EIO", { read: pattern });
    const store = createStore({ path: writeImage(image), backend: disk.backend });
    errorsOf(store);
    await expect(store.sync()).rejects.toThrow(storageError("ERR_IO", /EIO/));
    expect(readImage(store.path)).toEqual(image);
    disk.mend();
    await eventually(() => store.sync());
    expect(store.entries()).toEqual(entries);
  }
});

/** Opens files on a disk that takes no writes, and expects reads now and the write later. */
async function expectReadOnlyStart(options, cause, mend) {
  const { image, entries } = await crashedStore();
  const store = createStore(options);
  errorsOf(store);
  store.set("waiting", true);
  await expect(store.sync()).rejects.toThrow(refusal(cause));
  expect(store.entries()).toEqual([...entries, ["waiting", true]]);
  expect(readImage(store.path)).toEqual(image);
  mend();
  await eventually(() => store.sync());
  expect(await entriesAfterCrash(store.path)).toEqual({ ...Object.fromEntries(entries), waiting: true });
}

test.each([
  ["full", "ENOSPC", { write: ANY }],
  ["read-only", "EROFS", READ_ONLY],
])("a store opened on a disk that is %s can be read, and saves when the disk is back", async (_, code, steps) => {
  const disk = faultyDisk();
  disk.fail(code, steps);
  await expectReadOnlyStart({ path: writeImage((await crashedStore()).image), backend: disk.backend }, code, disk.mend);
});

test("a file size limit stops only the member that has it, and the others append behind its torn record", async () => {
  // Both sizes of block that shells use leave the limit between 64 and 128 KiB.
  const limited = processes({
    execPath: "/bin/sh",
    execArgv: ["-c", 'ulimit -f 128; exec "$0" "$@"', process.execPath],
  });
  const hive = await createHive({ launcher: limited }, { name: "test" });
  const manager = await hive.join();
  const store = await openStore({ path: hive.folder });
  const errors = errorsOf(store);
  await manager.run((store) => void store.on("error", () => {}).set("torn", "x".repeat(200_000)));
  await until(() => errors.length > 0);
  expect(errors[0]).toEqual(storageError("ERR_IO", /EFBIG/));

  expect(await store.increment("count")).toBe(1);
  expect(await manager.call("get", "count")).toBe(1);
  await manager.kill();
  expect(await entriesAfterCrash(hive.folder)).toEqual({ count: 1 });
});

// The tests above cover the same ground where mounting is not allowed.
describe("on a small file system of its own", () => {
  test("that fills up, nothing is acknowledged until there is room", async ({ skip }) => {
    const { folder, fill, free } = mount(skip);
    await expectOutage({ path: folder, timeout: 60_000 }, { cause: "ENOSPC", fail: fill, mend: free });
  });

  test("that is full when the manager dies, the others read on, and elect one when there is room", async ({ skip }) => {
    const { folder, fill, free } = mount(skip);
    const hive = await createHive(undefined, { name: "test", path: folder });
    const manager = await hive.join();
    const store = await openStore({ path: folder, timeout: 60_000 });
    const errors = errorsOf(store);
    await store.increment("count");
    fill();
    await manager.kill();
    store.set("waiting", "x".repeat(50_000));
    const count = store.increment("count");
    await until(() => errors.length > 0);
    expect(errors[0]).toEqual(storageError("ERR_IO", /ENOSPC/));
    expect(store.get("count")).toBe(1);
    free();
    expect(await count).toBe(2);
    await until(() => store.isManager);
    expect(await entriesAfterCrash(folder)).toEqual({ count: 2, waiting: "x".repeat(50_000) });
  });

  test("that is read-only, a store can be read, and saves once it is writable", async ({ skip }) => {
    const { folder, remount } = mount(skip);
    fs.cpSync(writeImage((await crashedStore()).image), folder, { recursive: true });
    remount("ro");
    await expectReadOnlyStart({ path: folder }, "EROFS", () => remount("rw"));
  });
});
