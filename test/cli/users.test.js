// Who runs the command. Only root can act as several users.
import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { createHive, root, tempFolder } from "../support/index.js";
import { commandFor, fileWith, manifest, start, stoppedStore } from "./support.js";

const APP = 54321;
const isRoot = process.geteuid?.() === 0;
if (!isRoot) console.warn("Skipping the command's tests that need root.");

const filesIn = (folder) => ["", ...fs.readdirSync(folder, { recursive: true })].map((name) => path.join(folder, name));
const ownersIn = (folder) => [...new Set(filesIn(folder).map((file) => fs.lstatSync(file).uid))];
const giveAway = (folder) => filesIn(folder).forEach((file) => fs.chownSync(file, APP, APP));

/** Runs a copy of the command as APP, who may be able to read neither the checkout nor Node itself. */
function asApp() {
  const copy = tempFolder();
  fs.chmodSync(copy, 0o755);
  for (const part of ["dist/cjs", "node_modules/lodash", "node_modules/msgpackr"]) {
    fs.cpSync(path.join(root, part), path.join(copy, part), { recursive: true });
  }
  const program = `process.setgid(${APP}); process.setuid(${APP}); require(process.argv[1]);`;
  return (args) =>
    start(process.execPath, ["-e", program, path.join(copy, manifest.bin.hivemap), ...args], { cwd: copy }).result;
}

describe.runIf(isRoot)("root", () => {
  test("leaves another user's store with that user's files only", async () => {
    const cli = await stoppedStore((store) => store.set("a", 1));
    giveAway(cli.store.path);
    await cli.text("set", "b", "2");
    expect(ownersIn(cli.store.path)).toEqual([APP]);
    fs.appendFileSync(path.join(cli.store.path, "test.db"), "damage");
    expect(await cli.json("repair")).toMatchObject({ repaired: true, entries: 2 });
    expect(ownersIn(cli.store.path)).toEqual([APP]);
  });

  test("creates a store for the owner of its folder, from a file that only root can read", async () => {
    const folder = tempFolder();
    giveAway(folder);
    await commandFor({ path: path.join(folder, "data") }).text("import", fileWith('{"a": 1}'));
    expect([filesIn(folder).length, ownersIn(folder)]).toEqual([3, [APP]]);
  });

  test.each([true, false])("reaches another user's running store with persist: %s", async (persist) => {
    const hive = await createHive(undefined, { name: "own" });
    const [folder, temporary] = [tempFolder(), tempFolder()];
    [folder, temporary].forEach(giveAway);
    const app = await hive.join();
    await app.run(
      async (store, { APP, folder, temporary, persist }, { hivemap, state }) => {
        await store.close();
        process.env.TMPDIR = temporary;
        process.setgid(APP);
        process.setuid(APP);
        await (state.store = new hivemap.Storage("test", { path: folder, persist })).sync();
      },
      { APP, folder, temporary, persist },
    );
    const args = [path.join(root, manifest.bin.hivemap), ...commandFor({ path: folder }).args("set", "a", "1")];
    expect(await start(process.execPath, args, { env: { TMPDIR: temporary } }).result).toMatchObject({
      code: 0,
      stderr: "",
    });
    expect(await app.run((_, __, { state }) => state.store.get("a"))).toBe(1);
    await app.kill();
    expect([folder, temporary].flatMap(ownersIn)).toEqual([APP, APP]);
  });
});

test.runIf(isRoot)("another user is told why it cannot read a store, and can read one that is read-only", async () => {
  const cli = await stoppedStore((store) => store.set("a", 1));
  const run = asApp();
  fs.chmodSync(cli.store.path, 0o555);
  const refused = { code: 1, stderr: expect.stringContaining("as the user who owns the files") };
  expect(await run(cli.args("get", "a"))).toMatchObject(refused);
  fs.chmodSync(path.join(cli.store.path, "test.db"), 0o444);
  expect(await run(cli.args("get", "a"))).toEqual({ code: 0, stdout: "1\n", stderr: "" });
  expect(await run(cli.args("set", "a", "2"))).toMatchObject({ code: 1, stderr: expect.stringContaining("EACCES") });
});
