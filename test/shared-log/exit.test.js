import { describe, expect, test } from "vitest";
import { createHive, openStore, tempFolder } from "../support/index.js";
import { everySetup, runOn, storeOfSize } from "./support.js";

const ENDINGS = [
  ["process.exit()", "process.exit(7)", 7],
  ["an uncaught exception", "throw new Error('the end')", 1],
  ["an unhandled rejection", "Promise.reject(new Error('the end'))", 1],
];

const saved = async (path) => Object.fromEntries((await openStore({ path })).entries());

describe.each(everySetup)("a member's last write (%s)", (_, environment) => {
  test("reaches the others, once, however the member ends", async () => {
    const hive = await createHive(environment);
    const keeper = await hive.join();
    const end = (store, ending, { require }) => {
      // Keeps the stack of the intended crash out of the test's output.
      require("node:fs").closeSync(2);
      require("node:fs").openSync(require("node:os").devNull, "w");
      setImmediate(() => {
        store.set([ending], true);
        void store.increment("ended");
        (0, eval)(ending);
      });
    };
    await Promise.all(
      ENDINGS.map(async ([, ending]) => {
        const member = await hive.join();
        void member.run(end, ending);
        await member.exited;
      }),
    );
    await keeper.call("sync");
    const expected = Object.fromEntries(ENDINGS.map(([, ending]) => [ending, true]));
    expect(Object.fromEntries(await keeper.call("entries"))).toEqual({ ...expected, ended: ENDINGS.length });
  });
});

describe("a program's last write", () => {
  test.each(ENDINGS)("survives %s in the callback that made the store", async (_, ending, code) => {
    const folder = tempFolder();
    expect(await runOn(folder, `open().set("a", 1); ${ending};`)).toMatchObject({ code });
    expect(await saved(folder)).toEqual({ a: 1 });
  });

  test.each(ENDINGS)("survives %s in a worker thread", async (_, ending, code) => {
    const folder = tempFolder();
    const result = await runOn(
      folder,
      `import { isMainThread, Worker } from "node:worker_threads";
      if (isMainThread) {
        new Worker(new URL(import.meta.url)).on("error", () => {}).on("exit", (code) => (process.exitCode = code));
      } else {
        const store = open();
        await store.sync();
        setImmediate(() => { store.set("a", 1); ${ending}; });
      }`,
    );
    expect(result).toMatchObject({ code });
    expect(await saved(folder)).toEqual({ a: 1 });
  });

  test.each([
    ["by process.exit()", "process.exit()"],
    ["by itself", ""],
  ])("survives when made in an exit listener of a program that ends %s", async (_, ending) => {
    const folder = tempFolder();
    const result = await runOn(
      folder,
      `process.on("exit", () => store.set("earlier listener", 1));
      const store = open();
      store.set("running", 1);
      await store.sync();
      process.on("exit", () => store.set("later listener", 1));
      ${ending}`,
    );
    expect(result).toMatchObject({ code: 0, stderr: "" });
    expect(await saved(folder)).toEqual({ running: 1, "earlier listener": 1, "later listener": 1 });
  });

  test("survives on a store too large to load there and then", async () => {
    const path = await storeOfSize(70);
    const result = await runOn(path, `const store = open(); store.set("a", 1); store.delete("0"); process.exit();`);
    expect(result).toMatchObject({ code: 0 });
    const store = await openStore({ path });
    expect([store.get("a"), store.has("0"), store.size()]).toEqual([1, false, 70]);
  });
});
