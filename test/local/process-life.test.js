import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { createHive, openStore, runProgram, tempFolder, until } from "../support/index.js";

/** Runs a program that starts with `store` open in the folder `cwd`, and never closes it. */
function runWithStore(cwd, body, options = {}) {
  const opening = `import { Storage } from "hivemap"; const store = new Storage("test", ${JSON.stringify(options)});`;
  return runProgram(`${opening}\n${body}`, { cwd });
}

const cleanExit = { code: 0, signal: null, stderr: "" };

describe.each([
  ["alone", async () => tempFolder()],
  ["beside a manager", async () => (await openStore()).path],
])("a script %s", (_, prepare) => {
  test("that sets a key exits by itself, with the key saved", async () => {
    const folder = await prepare();
    expect(await runWithStore(folder, `store.set("key", "saved", 600_000);`)).toMatchObject(cleanExit);
    expect((await openStore({ path: folder })).get("key")).toBe("saved");
  });

  test("stays for each awaited call, and for a write made after a pause", async () => {
    const folder = await prepare();
    const result = await runWithStore(
      folder,
      `await store.sync();
       await store.lock("job", () => store.getOrSet("count", () => 1));
       await store.flush();
       console.log(await store.increment("count"));
       setTimeout(() => store.set("late", true), 100);`,
    );
    expect(result).toMatchObject({ ...cleanExit, stdout: "2\n" });
    expect((await openStore({ path: folder })).get("late")).toBe(true);
  });

  test("is not kept alive by reads, watchers or subscriptions", async () => {
    const body = `store.watch([], () => {}); store.subscribe("news", () => {}); await store.sync(); store.get("key");`;
    expect(await runWithStore(await prepare(), body, { maxSize: 10 })).toMatchObject(cleanExit);
  });
});

test("a script that only opens a store exits", async () => {
  expect(await runWithStore(tempFolder(), "")).toMatchObject(cleanExit);
});

test("a manager is not kept alive by its members", async () => {
  const hive = await createHive(undefined, { name: "test" });
  const member = await hive.spawn();
  const script = runWithStore(
    hive.folder,
    `await store.sync();
     const waiting = setInterval(() => store.has("joined") && clearInterval(waiting), 10);
     store.set("manager", store.isManager);
     await store.flush();`,
  );
  await until(() => fs.existsSync(path.join(hive.folder, "test.db")));
  await member.call("set", "joined", true);
  expect(await script).toMatchObject(cleanExit);
  await member.call("sync");
  expect(await member.call("get", "manager")).toBe(true);
});

test("a script that waits for a lock stays until it has it", async () => {
  const store = await openStore();
  let script;
  await store.lock("job", async () => {
    script = runWithStore(store.path, `store.lock("job", () => console.log("got it")); store.set("asked", true);`);
    await until(() => store.has("asked"));
  });
  expect(await script).toMatchObject({ ...cleanExit, stdout: "got it\n" });
});

test("a write that cannot be saved keeps the process only for the timeout, and warns", async () => {
  const folder = tempFolder();
  fs.writeFileSync(path.join(folder, "file"), "");
  const result = await runWithStore(folder, `store.set("key", 1);`, { path: "file/data", timeout: 300 });
  expect(result).toMatchObject({ code: 0, stderr: expect.stringContaining("ERR_IO") });
});

test("with no error listener, a background fault is a warning and no crash", async () => {
  const result = await runWithStore(
    tempFolder(),
    `await store.sync();
     process.on("warning", (warning) => console.log(warning.message));
     store.watch("key", () => { throw new Error("a bug in the listener"); });
     await store.increment("key");
     await store.increment("other");`,
  );
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("a bug in the listener") });
});

test("a manager leaves signals to the application", async () => {
  const hang = `await store.sync(); setInterval(() => {}, 1000); process.kill(process.pid, "SIGTERM");`;
  expect(await runWithStore(tempFolder(), hang)).toMatchObject({ signal: "SIGTERM" });

  const graceful = `process.once("SIGTERM", async () => { store.set("key", 1); await store.close(); process.exit(7); });`;
  expect(await runWithStore(tempFolder(), graceful + hang)).toMatchObject({ code: 7 });
});

test("the ESM and CommonJS builds share a store in one process", async () => {
  const result = await runWithStore(
    tempFolder(),
    `import { createRequire } from "node:module";
     const other = new (createRequire(import.meta.url)("hivemap").Storage)("test");
     console.log(await store.increment("count"), await other.increment("count"));`,
  );
  expect(result).toMatchObject({ ...cleanExit, stdout: "1 2\n" });
});

test("a call that was refused does not keep its script waiting", async () => {
  const folder = tempFolder();
  fs.writeFileSync(path.join(folder, "test.db"), "somebody else's");
  const body = `store.on("error", () => {});
    for (const call of [store.increment("n"), store.lock("job", () => {})]) call.catch(({ code }) => console.log(code));`;
  expect(await runWithStore(folder, body, { timeout: 3_600_000 })).toMatchObject({
    ...cleanExit,
    stdout: "ERR_INCOMPATIBLE\nERR_INCOMPATIBLE\n",
  });
});
