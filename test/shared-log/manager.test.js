import path from "node:path";
import { describe, expect, test } from "vitest";
import { createHive, until } from "../support/index.js";
import { everySetup, findFiles, twoSetups, withEnv } from "./support.js";

const brokenWatch = new URL("broken-watch.js", import.meta.url).href;

describe.each(everySetup)("the manager (%s)", (_, environment) => {
  test("writes the snapshot that another member asks for, under its lease", async () => {
    const hive = await createHive(environment);
    const [manager, member] = await hive.start(2);
    const { term } = await manager.call("stats");
    const [lease] = await until(() => {
      const found = findFiles(hive.folder, /^lease$/);
      return found.length > 0 && found;
    });
    expect(path.basename(path.dirname(lease))).toMatch(new RegExp(`^seat-0*${term}-`));

    await hive.all((store, lease, { require, state }) => {
      state.leased = [];
      // The lock of proper-lockfile is a folder.
      const held = () => require("node:fs").statSync(lease, { throwIfNoEntry: false })?.isDirectory();
      require("node:diagnostics_channel").subscribe("hivemap:snapshot", () => state.leased.push(held()));
    }, lease);
    await member.run((store) => (store.set("a", 1), store.flush()));
    await manager.until((store, _, { state }) => state.leased.length > 0);
    expect(new Set(await manager.state("leased"))).toEqual(new Set([true]));
    expect(await member.state("leased")).toEqual([]);
  });
});

describe.each(twoSetups)("the broadcast (%s)", (_, environment) => {
  test.each(["silent", "refused"])("reaches watchers and waiters where fs.watch is %s", async (fault) => {
    const env = { NODE_OPTIONS: `--import=${brokenWatch}`, HIVEMAP_TEST_WATCH: fault };
    const hive = await createHive(withEnv(environment, () => env));
    const [manager, writer, watcher] = await hive.start(3);
    await hive.all((store, _, { state }) => {
      state.heard = [];
      store.on("error", (error) => state.heard.push(error.message));
      store.watch("a", ({ type, value }) => state.heard.push([type, value]));
      return store.sync();
    });

    // From here on the listening members make no call, which would look at the log.
    await writer.run((store) => (store.set("a", 1), store.sync()));
    await watcher.until((store, _, { state }) => state.heard.length === 1);
    await writer.run((store) => (store.delete("a"), store.sync()));
    for (const member of [watcher, manager]) {
      await member.until((store, _, { state }) => state.heard.length >= 2);
      expect(await member.state("heard")).toEqual([
        ["set", 1],
        ["delete", null],
      ]);
    }

    await writer.run((store, _, { gate }) => new Promise((held) => void store.lock("job", () => (held(), gate("go")))));
    const granted = watcher.run((store) => store.lock("job", () => "granted"));
    await watcher.call("sync");
    await writer.open("go");
    expect(await granted).toBe("granted");
  });
});
