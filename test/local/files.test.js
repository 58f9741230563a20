import fs from "node:fs";
import path from "node:path";
import { Storage } from "hivemap";
import { describe, expect, test } from "vitest";
import { createHive, createStore, openPeer, openStore, storageError, tempFolder, until } from "../support/index.js";

/** What a store holds that is given nothing but a copy of this handle's snapshot. */
async function snapshotEntries(store) {
  const folder = tempFolder();
  fs.copyFileSync(store.filename, path.join(folder, "test.db"));
  const copy = await openStore({ path: folder });
  const entries = copy.entries();
  await copy.close();
  return entries;
}

function filesUnder(folder) {
  const names = fs.readdirSync(folder, { recursive: true }).map((name) => path.join(folder, name));
  return names.filter((name) => fs.lstatSync(name, { throwIfNoEntry: false })?.isFile());
}

describe("the folder", () => {
  test("is made if missing, and holds the snapshot and one folder beside it, both private", async () => {
    const store = await openStore({ path: path.join(tempFolder(), "var", "data") });
    store.set("key", 1);
    await store.flush();
    expect(fs.readdirSync(store.path).sort()).toEqual(["test.db", "test.hivemap"]);
    expect(fs.statSync(store.filename).mode & 0o777).toBe(0o600);
    expect(fs.statSync(path.join(store.path, "test.hivemap")).mode & 0o777).toBe(0o700);
  });

  test("is one store under every spelling", async () => {
    const store = await openStore();
    const link = path.join(tempFolder(), "link");
    fs.symlinkSync(store.path, link);
    for (const spelling of [link, path.relative(process.cwd(), store.path), `${store.path}/./`]) {
      await (await openStore({ path: spelling })).increment("count");
    }
    expect(await store.increment("count")).toBe(4);
  });

  test("stays the same when the process changes its working folder", async () => {
    const hive = await createHive(undefined, { name: "test", path: "data" });
    const member = await hive.spawn();
    await member.run((store, folder) => (process.chdir(folder), store.set("key", 1), store.close()), tempFolder());
    expect((await openStore({ path: path.join(hive.folder, "data") })).get("key")).toBe(1);
  });

  test("can be 200 characters long, with two stores whose names differ in the last letter", async () => {
    const folder = path.join(tempFolder(), "f".repeat(200));
    const hives = [];
    for (const name of ["sessions-a", "sessions-b"]) {
      const hive = await createHive(undefined, { name, path: folder });
      const [manager] = await hive.start(2);
      await manager.run((store) => (store.set(store.name, true), store.sync()));
      await manager.kill();
      hives.push(hive);
    }
    for (const hive of hives) {
      await hive.join();
      await hive.sync();
      expect(await hive.all((store) => store.keys())).toEqual([[hive.name], [hive.name]]);
      await hive.stopAll();
    }
  });

  test("gives ERR_IO when it cannot be made, while reads and writes go on in memory", async () => {
    const file = path.join(tempFolder(), "file");
    fs.writeFileSync(file, "");
    const store = createStore({ path: path.join(file, "data"), timeout: 300 });
    const errors = [];
    store.on("error", (error) => errors.push(error));
    store.set("key", 1);
    await expect(store.sync()).rejects.toThrow(storageError(expect.stringMatching(/^ERR_(IO|TIMEOUT)$/), /ENOTDIR/));
    expect(errors[0]).toEqual(storageError("ERR_IO", /ENOTDIR/));
    expect(store.get("key")).toBe(1);
  });
});

describe("the snapshot", () => {
  test.each(["flush", "close"])("holds everything after %s by a member that is not the manager", async (method) => {
    const manager = await openStore();
    const member = await openPeer(manager);
    member.set("key", 1);
    await member[method]();
    expect(await snapshotEntries(member)).toEqual([["key", 1]]);
  });

  test("is written every gcInterval while data changes", async () => {
    const store = await openStore({ gcInterval: 50 });
    for (const value of ["first", "second"]) {
      store.set("key", value);
      await until(async () => fs.existsSync(store.filename) && (await snapshotEntries(store))[0]?.[1] === value);
    }
  });

  test("does not grow with messages, locks, loads or expired entries", async () => {
    const store = await openStore();
    const rounds = 1000;
    for (let n = 0; n < rounds; n++) {
      store.publish(`channel${n}`, Buffer.alloc(1000));
      await store.lock(`lock${n}`, () => {});
      await store.getOrSet(`key${n}`, () => n, { ttl: 1 });
    }
    await until(() => store.stats().expirations >= rounds);
    await store.flush();
    // Less than one byte for each round.
    expect(fs.statSync(store.filename).size).toBeLessThan(rounds);
  });

  test("does not grow with short-lived members", async () => {
    // Set HIVEMAP_TEST_MEMBERS=10000 for the long form of this test.
    const count = Number(process.env.HIVEMAP_TEST_MEMBERS ?? 500);
    const store = await openStore();
    await store.increment("visits");
    await store.flush();
    const before = fs.statSync(store.filename).size;

    async function visit() {
      const visitor = new Storage(store.name, { path: store.path, metadata: { role: "visitor" } });
      await visitor.lock("door", () => visitor.increment("visits"));
      await visitor.close();
    }
    for (let done = 0; done < count; done += 50) await Promise.all(Array.from({ length: 50 }, visit));

    // Without a change of entries, flush keeps the last snapshot, which may list visitors that had yet to leave.
    await store.increment("visits");
    await store.flush();
    expect([store.get("visits"), store.members().length]).toEqual([count + 2, 1]);
    expect(fs.statSync(store.filename).size).toBeLessThan(before + 100);
  }, 300_000);
});

test("destroy removes the data files", async () => {
  const store = await openStore();
  store.set("saved", "a secret");
  await store.flush();
  store.set("logged", "a secret");
  await store.sync();
  const secrets = () => filesUnder(store.path).filter((file) => fs.readFileSync(file).includes("a secret"));
  expect(secrets()).toContain(store.filename);

  await store.destroy();
  expect(secrets()).toEqual([]);
  expect(fs.existsSync(store.filename)).toBe(false);
  expect((await openPeer(store)).size()).toBe(0);
});

describe("a file that cannot be used is left untouched", () => {
  async function expectRefusal(folder, code) {
    const filename = path.join(folder, "test.db");
    const before = fs.readFileSync(filename);
    const store = createStore({ path: folder });
    const errors = [];
    store.on("error", (error) => errors.push(error));
    store.set("key", 1);

    const refusal = storageError(code, /test\.db/);
    await expect(store.sync()).rejects.toThrow(refusal);
    await expect(store.flush()).rejects.toThrow(refusal);
    expect(errors[0]).toEqual(refusal);
    await Promise.allSettled([store.destroy()]);
    await Promise.allSettled([store.close()]);
    expect(fs.readFileSync(filename)).toEqual(before);
  }

  test.each([
    ["an SQLite database", `SQLite format 3\0${"\0".repeat(100)}`],
    ["text", "notes"],
    ["other JSON", '{"users": []}'],
    ["JSON with only one of cluster-storage's fields", '{"data": {"a": 1}}'],
    ["half a cluster-storage file", '{"lives":{},"data":{"a":'],
  ])("%s", async (_, content) => {
    const folder = tempFolder();
    fs.writeFileSync(path.join(folder, "test.db"), content);
    await expectRefusal(folder, "ERR_INCOMPATIBLE");
  });

  test("a damaged snapshot", async () => {
    const store = await openStore();
    store.set("key", "x".repeat(1000));
    await store.close();
    const bytes = fs.readFileSync(store.filename);
    bytes[bytes.indexOf("xxxx") + 500] ^= 1;
    const folder = tempFolder();
    fs.writeFileSync(path.join(folder, "test.db"), bytes);
    await expectRefusal(folder, "ERR_CORRUPT");
  });
});
