// One file, because setting Wine up takes a while.
import fs from "node:fs";
import path from "node:path";
import { describe, expect, test, vi } from "vitest";
import { parts } from "../conformance/suite/index.js";
import { createHive, openStore, root, storageError, tempFolder, until } from "../support/index.js";
import { runWindowsNode, useWine, windowsPath, wineEnvironment } from "./wine.js";

vi.setConfig({ testTimeout: 180_000 });
useWine();

for (const name of ["replication", "durability", "atomic", "locks"]) describe(name, () => parts[name](wineEnvironment));

test("the members are Windows processes", async () => {
  const member = await (await createHive(wineEnvironment)).join();
  expect(await member.run((store) => [process.platform, store.members()[0].pid])).toEqual(["win32", member.pid]);
});

test("flush waits for a program that has the snapshot open, and names the cause if that lasts", async () => {
  const hive = await createHive(wineEnvironment, { name: "test", timeout: 60_000 });
  const [manager, scanner] = await hive.start(2);
  await hive.all((store) => void store.on("error", () => {}));
  const hold = () =>
    scanner.run((store, _, { require, state }) => void (state.fd = require("node:fs").openSync(store.filename, "r")));
  const release = () => scanner.run((_, __, { require, state }) => require("node:fs").closeSync(state.fd));
  const flush = () => manager.run((store) => store.increment("count").then(() => store.flush()));

  await hold();
  await manager.run((_, __, { require, state }) => {
    const { promises } = require("node:fs");
    const { rename } = promises;
    promises.rename = (...args) => rename(...args).catch((error) => ((state.refused = true), Promise.reject(error)));
  });
  const flushed = flush();
  await until(() => manager.state("refused"));
  await release();
  await flushed;

  await hold();
  await expect(flush()).rejects.toThrow(storageError("ERR_IO", /EPERM.*test\.db/));
  await release();
  await flush();
  await hive.stopAll();
  expect((await openStore({ path: hive.folder })).get("count")).toBe(3);
});

test("an append waits for the guard, which ends with its holder", async () => {
  const hive = await createHive(wineEnvironment, { name: "test" });
  const [writer, holder] = await hive.start(2);
  await holder.until((_, __, { require }) => {
    try {
      return require("node:fs").openSync("test.hivemap/guard", 0x10000002) >= 0;
    } catch {
      return false;
    }
  });
  const counted = writer.call("increment", "count");
  await writer.run((store) => store.get("count"));
  expect(await holder.call("get", "count")).toBe(null);
  await holder.kill();
  expect(await counted).toBe(1);
});

test("old segments go while an idle member has them open", async () => {
  const hive = await createHive(wineEnvironment, { name: "test" });
  const [manager, idle] = await hive.start(2);
  await hive.all((store, _, { state }) => void store.on("error", (error) => (state.fault = error.message)));
  idle.freeze();
  for (let n = 0; n < 3; n++) await manager.run((store) => store.increment("count").then(() => store.flush()));
  await manager.call("destroy");
  idle.thaw();
  expect(await idle.call("increment", "count")).toBe(1);
  expect([await manager.state("fault"), await idle.state("fault")]).toEqual([undefined, undefined]);
  await idle.call("destroy");
  expect(fs.readdirSync(hive.folder)).toEqual([]);
});

test.for([true, false])("a folder and a name in two letter cases are one store, with persist: %s", async (persist) => {
  const hive = await createHive(wineEnvironment, { persist });
  const counts = await (
    await hive.spawn()
  ).run(async (first, persist, { hivemap: { Storage } }) => {
    const spellings = [String, (text) => text.toUpperCase()].map((spell) => [
      spell("app"),
      { path: spell(`${first.path}\\data`), persist },
    ]);
    const [one, other] = spellings.map((spelling) => new Storage(...spelling));
    const counts = [await one.increment("n"), await other.increment("n")];
    await Promise.all([one.flush(), other.flush()]);
    const [shared, again] = spellings.map((spelling) => Storage.shared(...spelling));
    return [...counts, one.stats().term, shared === again];
  }, persist);
  expect(counts).toEqual([1, 2, 1, true]);
});

test("names that Windows takes for no file each get one, and the command finds them", async () => {
  const names = ["app:cache", "app?cache", "app_cache", "con", "NUL.txt", "com1", '<a|b>*"', "dot.", ":".repeat(230)];
  const hive = await createHive(wineEnvironment);
  const member = await hive.spawn();
  const visit = () =>
    member.run(async (_, names, { hivemap, require }) => {
      const seen = [];
      for (const name of names) {
        const store = new hivemap.Storage(name);
        const count = await store.increment("count");
        await store.close();
        seen.push([count, require("node:fs").statSync(store.filename).isFile()]);
      }
      return seen;
    }, names);
  expect(await visit()).toEqual(names.map(() => [1, true]));
  expect(await visit()).toEqual(names.map(() => [2, true]));
  expect(fs.readdirSync(hive.folder)).toEqual(expect.arrayContaining(["app_cache.db", "dot..db"]));
  expect(fs.readdirSync(hive.folder).filter((name) => /[<>:"|?*]|^(con|nul|com1)\./i.test(name))).toEqual([]);

  const command = (...args) =>
    runWindowsNode([windowsPath(path.join(root, "dist/cjs/cli/main.js")), ...args], hive.folder);
  expect(await command("get", "app:cache", "count")).toEqual({ code: 0, output: "2\n" });
  fs.appendFileSync(path.join(hive.folder, "app_cache.db"), "damage");
  expect(await command("repair", "app_cache")).toMatchObject({ code: 0 });
  expect(await command("get", "app_cache", "count")).toEqual({ code: 0, output: "2\n" });
});

test("persist: false outlives its first member, but not its last, though Windows reuses pids", async () => {
  const hive = await createHive(wineEnvironment, { persist: false });
  const first = await hive.join();
  await first.call("increment", "count");
  first.freeze();
  const second = await hive.spawn();
  expect(await second.call("get", "count")).toBe(1);
  await first.kill();
  expect(await second.call("increment", "count")).toBe(2);
  const next = await hive.spawn();
  // The marker of the second is made to name a living process.
  await second.run((_, pid, { require }) => {
    const fs = require("node:fs");
    const base = `${require("node:os").tmpdir()}/hivemap-user`;
    const markers = fs.readdirSync(base, { recursive: true }).filter((name) => name.includes("member-"));
    for (const file of markers.map((name) => `${base}/${name}`))
      fs.writeFileSync(file, fs.readFileSync(file, "utf8").replace(` ${process.pid} `, ` ${pid} `));
  }, next.pid);
  await second.kill();
  expect(await next.call("increment", "count")).toBe(1);
});

test("a script's last write is saved as it exits, and a store from Linux opens", async () => {
  const store = await openStore({ path: tempFolder() });
  await store.increment("count");
  await store.close();
  const script = `
    const store = new (require(process.argv[1]).Storage)("test");
    store.set("count", store.get("count") + 1);
    process.exit();`;
  const entry = windowsPath(path.join(root, "dist/cjs/index.js"));
  expect(await runWindowsNode(["-e", script, entry], store.path)).toEqual({ code: 0, output: "" });
  expect((await openStore({ path: store.path })).get("count")).toBe(2);
});
