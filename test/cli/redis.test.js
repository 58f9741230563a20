import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import {
  describeRedis,
  HOST,
  keyOf,
  openHandle,
  sharedServer,
  startServer,
  uniqueName,
} from "../redis/support/index.js";
import { root, tempFolder, until } from "../support/index.js";
import { exactValues } from "../support/samples.js";
import { commandFor, fileWith, hivemap, manifest, start, stoppedStore } from "./support.js";

/** A folder in which these packages are installed. */
function projectWith(...packages) {
  const folder = tempFolder();
  fs.mkdirSync(path.join(folder, "node_modules"));
  for (const name of packages)
    fs.symlinkSync(path.join(root, "node_modules", name), path.join(folder, "node_modules", name));
  return folder;
}

describeRedis("--redis", () => {
  const shared = sharedServer();
  const commandOn = (name, ...flags) => commandFor({ name }, ["--redis", shared.server.url, ...flags]);
  const open = (name) => openHandle(name, { port: shared.server.port });

  test("reads, writes and watches a running store, which keeps its manager", async () => {
    const store = await open(uniqueName());
    const { term } = store.stats();
    const cli = commandOn(store.name);
    store.set("a", 1);
    store.get("a");
    await store.sync();
    expect(await cli.json("members")).toEqual(store.members());
    expect(await cli.json("stats")).toMatchObject({ running: true, members: 1, entries: 1, hits: 1 });
    expect((await cli.json("top", "--count", "1")).members).toMatchObject([{ isManager: true, hitRatio: 1 }]);
    const watching = await cli.watch("--count", "2");
    await cli.text("set", "b", "[2]");
    await cli.text("delete", "a");
    expect(await watching.result).toMatchObject({ code: 0, stdout: "set b [2]\ndelete a\n" });
    expect([await cli.json("keys"), await cli.json("get", "b")]).toEqual([["b"], [2]]);
    await store.sync();
    expect([store.entries(), store.isManager, store.stats().term, store.errors]).toEqual([
      [["b", [2]]],
      true,
      term,
      [],
    ]);
    expect(store.members()).toHaveLength(1);
  });

  test("moves a store there and back, and reading it changes none of its data", async () => {
    const source = await stoppedStore((store) =>
      Object.entries(exactValues).forEach(([key, value]) => store.set([key], value, 600_000)),
    );
    const text = await source.text("export");
    const cli = commandOn(uniqueName());
    await cli.text("import", fileWith(text));
    const dump = async () => {
      const keys = ["log", "snapshot"].map((part) => keyOf(cli.store.name, part));
      return Promise.all(
        keys.map(async (key) => [key, (await shared.server.callBuffer("DUMP", key)).toString("latin1")]),
      );
    };
    const before = await dump();
    expect(JSON.parse(await cli.text("export")).entries).toEqual(JSON.parse(text).entries);
    expect(await cli.json("stats")).toMatchObject({ running: false, entries: Object.keys(exactValues).length });
    expect(await dump()).toEqual(before);
  });

  test("watch on a stopped store leaves the role to an application that starts", async () => {
    const cli = commandOn(uniqueName());
    await cli.text("set", "a", "1");
    const watching = await cli.watch("--count", "1");
    const store = await open(cli.store.name);
    await until(() => store.isManager);
    store.set("a", 2);
    expect((await watching.result).stdout).toBe("set a 2\n");
  });

  test("a mistyped name or prefix says so and creates nothing", async () => {
    const name = uniqueName();
    await commandOn(name, "--redis-prefix", "app:").text("set", "a", "1");
    expect(await commandOn(name)("keys")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("There is no store"),
    });
    for (const key of await shared.server.call("KEYS", `*${name}*`)) expect(key).toMatch(/^app:/);
    expect(await commandOn(name, "--redis-prefix", "app:").json("keys")).toEqual(["a"]);
    expect((await commandOn(name)("verify")).code).toBe(2);
  });

  test("uses the client of the current project, and says so if there is none", async () => {
    const installed = projectWith("lodash", "msgpackr", "proper-lockfile");
    fs.cpSync(path.join(root, "dist/cjs"), path.join(installed, "dist/cjs"), { recursive: true });
    const args = [path.join(installed, manifest.bin.hivemap), ...commandOn(uniqueName()).args("set", "a", "1")];
    const runIn = (cwd) => start(process.execPath, args, { cwd, env: { NODE_PATH: "" } }).result;
    expect(await runIn(projectWith())).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("npm install ioredis"),
    });
    for (const client of ["redis", "ioredis"]) expect((await runIn(projectWith(client))).code).toBe(0);
  });

  test.each(["ioredis", "redis"])("never prints the password, with %s", async (client) => {
    const server = await startServer({ requirepass: "s3cret/word" });
    const cwd = projectWith(client);
    const run = (password, ...words) =>
      hivemap([...words, "--redis", `redis://:${password}@${HOST}:${server.port}`], { cwd });
    const results = [
      await run("s3cret%2Fword", "keys", "s"),
      await run("s3cret%2Fword", "set", "s", "a", "1"),
      await run("wrong-s3cret", "keys", "s"),
      await run("s3cret/word", "keys", "s"),
      await run("s3cret%zz", "keys", "s"),
      await hivemap(["keys", "s", `--reddis=redis://:s3cret@${HOST}:${server.port}`]),
    ];
    await server.kill();
    results.push(await run("s3cret%2Fword", "keys", "s"));
    expect(results.map(({ code }) => code)).toEqual([1, 0, 1, 2, 2, 2, 1]);
    expect(results[1].stderr).toBe(`Created the store "s" in ${server.url}.\n`);
    expect(JSON.stringify(results)).not.toContain("s3cret");
  });
});
