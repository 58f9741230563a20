import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { clusterEnvironment } from "../integrations/cluster-environment.js";
import { createHive, openStore, tempFolder, until } from "../support/index.js";
import { commandFor, fingerprint, hivemap, stoppedStore } from "./support.js";

const READING = [["get", "a"], ["keys"], ["members"], ["stats"], ["export"], ["verify"], ["top", "--count", "1"]];

function fill(store) {
  store.set("user", { name: "Ann", $ref: 1, at: new Date(0), tags: ["x"] });
  store.set("user.token", "t0", -1);
  store.set(["ann@mail.test"], null);
  store.set("gone", 1, -1);
  store.set("a", 0);
  return store.sync();
}

const states = {
  async running() {
    const hive = await createHive();
    await (await hive.join()).run(fill);
    return commandFor(hive);
  },
  closed: () => stoppedStore(fill),
  async crashed() {
    const hive = await createHive();
    await (await hive.join()).run(fill);
    await hive.killAll();
    return commandFor(hive);
  },
};

describe.each(Object.keys(states))("on a store that is %s", (state) => {
  test("get and keys show what is live", async () => {
    const cli = await states[state]();
    expect(await cli.text("get", "user.name")).toBe("Ann\n");
    expect(await cli.text("get", "user.tags")).toBe('[\n  "x"\n]\n');
    const user = { name: "Ann", $ref: 1, at: { $date: "1970-01-01T00:00:00.000Z" }, tags: ["x"] };
    expect(await cli.json("get", "user")).toEqual(user);
    expect(await cli.text("get", '["ann@mail.test"]')).toBe("null\n");
    const absent = { code: 1, stdout: "null\n", stderr: "hivemap: Nothing is at user.token.\n" };
    expect(await cli("get", "user.token", "--json")).toEqual(absent);
    expect(await cli.text("keys")).toBe("a\nann@mail.test\nuser\n");
    expect(await cli.json("keys", "an")).toEqual(["ann@mail.test"]);
  });

  test("set and delete are committed when the command ends", async () => {
    const cli = await states[state]();
    expect(await cli("set", "user.age", "41", "--ttl", "2h")).toEqual({ code: 0, stdout: "", stderr: "" });
    expect(await cli.json("delete", "user.tags")).toEqual({ path: ["user", "tags"], deleted: true });
    expect(await cli.json("delete", "user.tags")).toMatchObject({ deleted: false });
    const store = await openStore(cli.store);
    expect(store.get("user")).toEqual({ name: "Ann", $ref: 1, at: new Date(0), age: 41 });
    expect([Math.round(store.ttl("user.age") / 3_600_000), store.ttl("user")]).toEqual([2, Infinity]);
  });
});

test("set takes JSON, and else a string", async () => {
  const store = await openStore();
  const cli = commandFor(store);
  const cases = [
    [['{"a": [1]}'], { a: [1] }],
    [["two words"], "two words"],
    [['"1"'], "1"],
    [["007"], "007"],
    [["-5"], -5],
    [[""], ""],
    [["--string", "true"], "true"],
    [["--", "--json"], "--json"],
  ];
  await Promise.all(cases.map(([words], index) => cli.text("set", `k${index}`, ...words)));
  expect((await cli("set", "broken", "{a: 1}")).stderr).toContain("not valid JSON, so it is stored as a string");
  await store.sync();
  expect(cases.map((_, index) => store.get(`k${index}`))).toEqual(cases.map(([, value]) => value));
});

test("set creates a store in the current folder, says so, and leaves only its snapshot", async () => {
  const cwd = tempFolder();
  expect((await hivemap(["set", "new", "a", "1"], { cwd })).stderr).toBe(`Created the store "new" in ${cwd}.\n`);
  expect(fs.readdirSync(cwd)).toEqual(["new.db"]);
  expect((await hivemap(["get", "new", "a"], { cwd })).stdout).toBe("1\n");
});

test("a key with a dot gets a hint on how to name it", async () => {
  const cli = await stoppedStore(fill);
  expect((await cli("get", "ann@mail.test")).stderr).toContain(`write '["ann@mail.test"]'`);
});

test("members and stats describe a running store", async () => {
  const hive = await createHive(undefined, { metadata: { role: "web" } });
  const [manager, other] = await hive.start(2);
  await manager.run((store) => (store.set("a", "value"), store.get("a"), store.get("b"), store.sync()));
  await other.run(async (store) => (await store.sync(), store.get("a"), store.get("a")));
  const cli = commandFor(hive);
  expect(await cli.json("members")).toEqual(await manager.call("members"));
  expect(await cli.text("members")).toMatch(new RegExp(` ${manager.pid} .* manager .* {"role":"web"}\n`));
  const { bytes, logPosition, term } = await manager.call("stats");
  const figures = {
    running: true,
    members: 2,
    entries: 1,
    hits: 3,
    misses: 1,
    hitRatio: 0.75,
    bytes,
    logPosition,
    term,
  };
  expect(await cli.json("stats")).toMatchObject(figures);
  expect(await cli.text("stats")).toMatch(/^hitRatio +75\.0%$/m);

  await hive.killAll();
  expect(await cli.json("members")).toEqual([]);
  expect(await cli.json("stats")).toMatchObject({ running: false, members: 0, entries: 1, bytes, hits: null });
});

describe("a reading command", () => {
  test("on a mistyped name says so and creates nothing", async () => {
    const { store } = await stoppedStore(fill);
    const before = fingerprint(store.path);
    const cli = commandFor({ name: "tset", path: store.path });
    const stderr = `hivemap: There is no store "tset" in ${store.path}. It holds "test".\n`;
    for (const words of [...READING, ["watch"], ["repair"], ["delete", "a"]]) {
      expect(await cli(...words)).toEqual({ code: 1, stdout: "", stderr });
    }
    expect((await commandFor({ path: path.join(store.path, "typo") })("keys")).stderr).toContain("no such folder");
    expect(fingerprint(store.path)).toEqual(before);
  });

  async function legacy() {
    const cli = commandFor();
    fs.writeFileSync(path.join(cli.store.path, "test.db"), '\ufeff{"lives": {"b": 1}, "data": {"a": 0, "b": 1}}');
    return cli;
  }

  test.each([
    ["a closed store", states.closed],
    ["a crashed store", states.crashed],
    ["a cluster-storage file", legacy],
  ])("changes nothing of %s", async (_, make) => {
    const cli = await make();
    const before = fingerprint(cli.store.path);
    const watching = await cli.watch();
    const [value] = await Promise.all(READING.map((words) => cli.text(...words)));
    expect([value, watching.ended]).toEqual(["0\n", false]);
    expect(fingerprint(cli.store.path)).toEqual(before);
  });

  test("leaves another program's file alone", async () => {
    const cli = commandFor();
    fs.writeFileSync(path.join(cli.store.path, "test.db"), "SQLite format 3\0");
    const before = fingerprint(cli.store.path);
    for (const command of ["keys", "verify", "repair"]) {
      expect(await cli(command)).toMatchObject({ code: 1, stderr: expect.stringContaining("is not a hivemap") });
    }
    expect(fingerprint(cli.store.path)).toEqual(before);
  });

  test("sees one moment of a store that keeps replacing its files", async () => {
    const hive = await createHive();
    const app = await hive.join();
    await app.run((store) => (store.set("pair", [0, 0]), store.sync()));
    void app.run(async (store) => {
      for (let n = 1; ; n++) {
        store.set(`filler${n % 200}`, "x".repeat(5000));
        store.set("pair", [n, n]);
        await (n % 3 ? store.sync() : store.flush());
      }
    });
    const cli = commandFor(hive);
    for (let round = 0; round < 4; round++) {
      const committed = (await app.run(async (store) => [store.get("pair[0]"), await store.sync()]))[0];
      const [[n]] = await Promise.all([cli.json("get", "pair"), cli.text("verify")]);
      expect(n).toBeGreaterThanOrEqual(committed);
    }
  });
});

describe("a running application", () => {
  test("keeps its manager, writes no snapshot, and sees only writing commands as members", async () => {
    const hive = await createHive();
    const app = await hive.join();
    await app.run((store, _, { state, require }) => {
      state.seen = [];
      for (const event of ["join", "leave", "demote", "disconnect", "error"])
        store.on(event, () => state.seen.push(event));
      require("node:diagnostics_channel").subscribe("hivemap:snapshot", () => state.seen.push("snapshot"));
      store.set("a", 1);
      return store.sync();
    });
    const cli = commandFor(hive);
    await Promise.all(READING.map((words) => cli.text(...words)));
    expect(await app.state("seen")).toEqual([]);
    await cli.text("set", "b", "2");
    expect(await app.state("seen")).toEqual(["join", "leave"]);
  });

  test("is not deposed while it is frozen, and can still be read and written", async () => {
    const hive = await createHive();
    const app = await hive.join();
    await app.run(fill);
    const { term } = await app.call("stats");
    app.freeze();
    const cli = commandFor(hive);
    const [write, value, stats] = await Promise.all([
      cli("set", "a", "0", "--timeout", "5s"),
      cli.json("get", "a"),
      cli("stats", "--json", "--timeout", "1s"),
    ]);
    expect([write.code, value, JSON.parse(stats.stdout).entries]).toEqual([0, 0, 3]);
    expect(stats.stderr).toContain("the manager does not answer");
    app.thaw();
    await app.call("sync");
    expect(await app.run((store) => [store.isManager, store.stats().term])).toEqual([true, term]);
  });

  test("that starts during an import takes the role from the command, and gets every entry", async () => {
    const hive = await createHive();
    const app = await hive.spawn();
    const object = Object.fromEntries(Array.from({ length: 40_000 }, (_, n) => [`k${n}`, "x".repeat(200)]));
    const cli = commandFor(hive);
    const importing = hivemap(cli.args("import", "-"), { input: JSON.stringify(object) });
    await until(() => fs.existsSync(path.join(hive.folder, `${hive.name}.db`)));
    await app.call("sync");
    await app.until((store) => store.isManager);
    expect(await importing).toMatchObject({ code: 0, stdout: "Imported 40,000 entries.\n" });
    expect(await app.call("size")).toBe(40_000);
  });
});

test("a store with persist: false is found while it runs, and stays off the disk", async () => {
  const hive = await createHive(undefined, { persist: false });
  const app = await hive.join();
  await app.run(fill);
  const cli = commandFor(hive);
  await cli.text("set", "b", "2");
  expect([await app.call("get", "b"), await cli.json("get", "a")]).toEqual([2, 0]);
  expect(await cli.json("stats")).toMatchObject({ members: 1, entries: 4 });
  await app.stop();
  expect((await cli("keys")).stderr).toContain("There is no store");
  expect(fs.readdirSync(hive.folder)).toEqual([]);
});

test("a store on the cluster transport can be read and watched, and a write is refused with the reason", async () => {
  const hive = await createHive(clusterEnvironment());
  const app = await hive.join();
  await app.run(fill);
  const cli = commandFor(hive);
  const watching = await cli.watch("b", "--count", "1");
  await app.call("set", "b", 2);
  expect([(await watching.result).stdout, await cli.json("get", "b")]).toEqual(["set b 2\n", 2]);
  expect(await cli.json("top", "--count", "1")).toMatchObject({
    entries: 4,
    members: [{ pid: app.pid, hitRatio: null }],
  });
  expect((await cli("stats")).stderr).toContain('figures are missing: the application uses the transport "cluster"');
  expect(await cli("set", "b", "3")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("read the store but not change it"),
  });
});

test("a copy of a running store's folder is a stopped store of its own", async () => {
  const store = await openStore();
  await fill(store);
  const copy = commandFor();
  fs.cpSync(store.path, copy.store.path, { recursive: true, filter: (file) => !fs.statSync(file).isSocket() });
  expect(await copy.json("stats")).toMatchObject({ running: false, entries: 3 });
});
