import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { createHive, fakeClock, openPeer, openStore, runProgram, tempFolder } from "../support/index.js";

function writeLegacyFile(folder, content) {
  const text = typeof content === "string" ? content : JSON.stringify(content);
  fs.writeFileSync(path.join(folder, "test.db"), text);
  return text;
}

function openLegacy(content) {
  const folder = tempFolder();
  writeLegacyFile(folder, content);
  return openStore({ path: folder });
}

test("a program written for cluster-storage runs after changing its import", async () => {
  const program = `
    const assert = require("assert");
    const cluster = require("cluster");

    async function write(store) {
      assert.strictEqual(store.set("motd", "Welcome"), "Welcome");
      assert.deepStrictEqual(store.set("shop", { name: "Corner" }), { name: "Corner" });
      store.set("shop.owner", "Ann", 0);
      store.set("shop.offer", "Half price", 20);
      store.delete("motd");
      await new Promise((resolve) => setTimeout(resolve, 40));
      assert.strictEqual(store.has("shop.offer"), false);
      await store.sync();
    }

    async function read(store) {
      await store.sync();
      console.log(JSON.stringify([store.name, store.gcInterval, store.connect, store.get("motd"), store.get("shop")]));
      await store.destroy();
      assert.strictEqual(store.closed, true);
      assert.throws(() => store.get("shop"));
    }

    if (cluster.isMaster) {
      cluster.on("exit", (worker, code) => (process.exitCode ||= code));
      cluster.fork({ JOB: "write" }).on("exit", () => cluster.fork({ JOB: "read" }));
    } else {
      const { Storage, default: DefaultStorage } = require("hivemap");
      assert.strictEqual(DefaultStorage, Storage);
      const store = new Storage("shop", { path: __dirname, gcInterval: 3000 });
      ({ write, read })[process.env.JOB](store).then(() => process.exit());
    }`;
  expect(await runProgram(program, { filename: "main.cjs" })).toMatchObject({
    code: 0,
    stderr: "",
    stdout: `${JSON.stringify(["shop", 3000, true, null, { name: "Corner", owner: "Ann" }])}\n`,
  });
});

describe("a cluster-storage file", () => {
  test("is imported with its deadlines", async () => {
    fakeClock();
    const now = Date.now();
    const store = await openLegacy({
      lives: { "user.token": now + 500, "list[1]": now + 700, "user.old": now - 1, old: now - 1, deleted: now + 900 },
      data: { user: { name: "Ann", token: "t0", old: 1 }, list: [1, 2], old: 1, nothing: null },
    });
    expect(Object.fromEntries(store.entries())).toEqual({
      user: { name: "Ann", token: "t0" },
      list: [1, 2],
      nothing: null,
    });
    expect(["user", "user.token", "list.1", "deleted"].map((path) => store.ttl(path))).toEqual([
      Infinity,
      500,
      700,
      null,
    ]);
  });

  test("keeps keys with dots and __proto__ as they are", async () => {
    const store = await openLegacy('{"lives":{},"data":{"a.b":1,"__proto__":{"admin":true}}}');
    expect([store.get(["a.b"]), store.get("__proto__.admin"), store.size()]).toEqual([1, true, 2]);
  });

  test("is kept as a backup, and imported only once", async () => {
    const folder = tempFolder();
    const original = writeLegacyFile(folder, { lives: {}, data: { kept: 1, deleted: 2 } });
    const store = await openStore({ path: folder });
    store.delete("deleted");
    await store.close();
    expect((await openPeer(store)).entries()).toEqual([["kept", 1]]);
    expect(fs.readFileSync(`${store.filename}.bak`, "utf8")).toBe(original);
  });

  test("does not replace a backup that is already there", async () => {
    const folder = tempFolder();
    const original = writeLegacyFile(folder, { lives: {}, data: { key: 1 } });
    fs.writeFileSync(path.join(folder, "test.db.bak"), "an older backup");
    await (await openStore({ path: folder })).close();
    const files = fs.readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());
    const contents = files.map(({ name }) => fs.readFileSync(path.join(folder, name), "utf8"));
    expect(contents).toEqual(expect.arrayContaining([original, "an older backup"]));
  });

  test("is imported once by processes that start together, and survives their death", async () => {
    const hive = await createHive(undefined, { name: "test" });
    writeLegacyFile(hive.folder, { lives: {}, data: { count: 10 } });
    await Promise.all([hive.spawn(), hive.spawn(), hive.spawn()]);
    expect((await hive.all((store) => store.increment("count"))).sort()).toEqual([11, 12, 13]);
    await hive.killAll();
    expect(await (await hive.join()).call("get", "count")).toBe(13);
  });
});
