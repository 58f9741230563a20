import { expect, test } from "vitest";
import { describePostgres, HOST, openHandle, sharedServer, startProxy, uniqueName } from "../postgres/support/index.js";
import { tempFolder, until } from "../support/index.js";
import { exactValues } from "../support/samples.js";
import { commandFor, fileWith, hivemap, stoppedStore } from "./support.js";

test.each([
  ["--postgres localhost", "--postgres needs a URL"],
  ["--postgres redis://host", "--postgres needs a URL"],
  ["--postgres postgres://host/a --redis redis://host", "Give either --redis or --postgres"],
  ["--postgres-schema a", "--postgres-schema needs --postgres"],
])("keys s %s is a mistake of usage", async (flags, message) => {
  const result = await hivemap(["keys", "s", ...flags.split(" ")]);
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

describePostgres("--postgres", () => {
  const shared = sharedServer();
  const commandOn = (name, ...flags) => commandFor({ name }, ["--postgres", shared.server.url, ...flags]);

  test("a mistyped name or schema says so and creates nothing", async () => {
    const flags = ["--postgres-schema", "app", "--postgres-prefix", "kv_"];
    await commandOn("s", ...flags).text("set", "a", "1");
    for (const wrong of [commandOn("t", ...flags), commandOn("s", "--postgres-schema", "ap")]) {
      expect(await wrong("keys")).toMatchObject({ code: 1, stderr: expect.stringContaining("There is no store") });
    }
    expect(await shared.server.query("SELECT store FROM app.kv_stores")).toEqual([{ store: "s" }]);
    expect(await shared.server.query("SELECT FROM pg_namespace WHERE nspname = 'ap'")).toEqual([]);
    expect((await commandOn("s", ...flags)("verify")).code).toBe(2);
  });

  test("reads, writes and watches a running store, which keeps its manager", async () => {
    const store = await openHandle(uniqueName(), shared.server);
    const { term } = store.stats();
    const cli = commandOn(store.name);
    await store.increment("a");
    store.get("a");
    expect(await cli.json("stats")).toMatchObject({ running: true, members: 1, entries: 1, hits: 1 });
    const watching = await cli.watch("--count", "1");
    await cli.text("set", "b", "[2]");
    expect(await watching.result).toMatchObject({ code: 0, stdout: "set b [2]\n" });
    await store.sync();
    expect([store.get("b"), store.isManager, store.stats().term, store.errors]).toEqual([[2], true, term, []]);
  });

  test("watch on a stopped store leaves the role to an application that starts", async () => {
    const cli = commandOn(uniqueName());
    await cli.text("set", "a", "1");
    const watching = await cli.watch("--count", "1");
    const store = await openHandle(cli.store.name, shared.server);
    await until(() => store.isManager);
    store.set("a", 2);
    expect((await watching.result).stdout).toBe("set a 2\n");
  });

  test("export and import move a store there and back, with its types and deadlines", async () => {
    const source = await stoppedStore((store) =>
      Object.entries(exactValues).forEach(([key, value]) => store.set([key], value, 600_000)),
    );
    const text = await source.text("export");
    const cli = commandOn(uniqueName());
    await cli.text("import", fileWith(text));
    const back = commandFor({ name: "back" }, ["--path", tempFolder()]);
    await back.text("import", fileWith(await cli.text("export")));
    expect(JSON.parse(await back.text("export")).entries).toEqual(JSON.parse(text).entries);
  });

  test("never prints the password", async () => {
    const proxy = await startProxy(shared.server);
    const place = `${HOST}:${proxy.port}/postgres`;
    const run = (url, ...words) => hivemap([...words, "--postgres", url]);
    const results = [
      await run(`postgres://postgres:s3cret%2Fword@${place}`, "keys", "new"),
      await run(`postgresql://postgres@${place}?password=s3cret/word`, "set", "new", "a", "1"),
      await run(`postgres://postgres:wrong-s3cret@${place}`, "keys", "new"),
      await run(`postgres://postgres:s3cret/word@${place}`, "keys", "new"),
      await run(`postgres://postgres:1/s3cret@${place}`, "keys", "new"),
      await run(`postgres://postgres:1#s3cret@${place}`, "keys", "new"),
    ];
    proxy.switchTo(undefined);
    results.push(await run(`postgres://postgres:s3cret%2Fword@${place}`, "keys", "new"));
    expect(results.map(({ code }) => code)).toEqual([1, 0, 1, 2, 2, 2, 1]);
    expect(results[1].stderr).toBe(`Created the store "new" in postgresql://${place}.\n`);
    expect(JSON.stringify(results)).not.toContain("s3cret");
  });
});
