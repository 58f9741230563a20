import fs from "node:fs";
import { expect, test } from "vitest";
import { createHive, openPeer, openStore, runProgram, tempFolder, until } from "../support/index.js";
import { diskBytes, entriesAfterCrash, MiB } from "./helpers.js";
import { readImage } from "./images.js";

/** Overwrites 1 MiB of entries, `rounds` times. Also runs in a member. */
async function overwrite(store, rounds) {
  for (let round = 1; round <= rounds; round++) {
    for (let n = 0; n < 64; n++) store.set(`key${n}`, Buffer.alloc(16 * 1024, round));
    await store.sync();
  }
}

test("the log is compacted by its size, with no flush and long before gcInterval", async () => {
  const manager = await openStore({ gcInterval: 3_600_000 });
  const member = await openPeer(manager);
  for (let step = 0; step < 10; step++) {
    await overwrite(member, 20);
    // 32 MiB of log, and the segment that passes that mark. A slow disk may take a while to get there.
    await until(() => diskBytes(manager.path) < 64 * MiB);
  }
  await manager.flush();
  expect((await entriesAfterCrash(manager.path)).key63).toEqual(Buffer.alloc(16 * 1024, 20));
});

test("the log that is kept for a frozen member is bounded too", async () => {
  const hive = await createHive();
  const [manager, sleeper] = await hive.start(2);
  sleeper.freeze();
  await manager.run(overwrite, 100);
  await manager.call("flush");
  await until(() => diskBytes(hive.folder) < 70 * MiB);

  sleeper.thaw();
  await sleeper.call("sync");
  expect(await sleeper.run((store) => store.get("key63")[0])).toBe(100);
  await until(() => diskBytes(hive.folder) < 2 * MiB);
});

test("disk use falls when the data does, and the last close leaves only the snapshot", async () => {
  const store = await openStore({ gcInterval: 100 });
  await overwrite(store, 5);
  await until(() => diskBytes(store.path) < 1.1 * MiB);
  store.clear();
  await until(() => diskBytes(store.path) < 0.05 * MiB);
  await store.close();
  expect(fs.readdirSync(store.path)).toEqual(["test.db"]);
});

test("the files of dead managers do not pile up", async () => {
  const hive = await createHive();
  for (let n = 0; n < 5; n++) {
    const member = await hive.join();
    await member.call("increment", "count");
    await member.kill();
  }
  const member = await hive.join();
  await member.call("flush");
  const kinds = () => fs.readdirSync(`${hive.folder}/${hive.name}.hivemap`).map((name) => name.split("-")[0]);
  await until(() => kinds().sort().join() === ".gitignore,log,seat,term");
  expect(await member.call("get", "count")).toBe(5);
});

test("scripts that end without close() do not leave a segment each for ever", async () => {
  const folder = tempFolder();
  const script = `
    import { Storage } from "hivemap";
    await new Storage("test", { path: ${JSON.stringify(folder)} }).increment("runs");
  `;
  for (let run = 0; run < 24; run++) expect(await runProgram(script)).toMatchObject({ code: 0, stderr: "" });
  expect(readImage(folder).size).toBeLessThanOrEqual(20);
  expect(await entriesAfterCrash(folder)).toEqual({ runs: 24 });
}, 120_000);
