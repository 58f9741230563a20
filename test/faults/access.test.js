import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { environmentWith } from "../guest/environment.js";
import { createHive, runProgram, tempFolder } from "../support/index.js";
import { termFile } from "./helpers.js";

const NOBODY = 65534;

/** A running store in a folder that anyone may enter, written with the most careless umask. */
async function startStore(folderName, mode, options) {
  const umask = process.umask(0);
  onTestFinished(() => void process.umask(umask));
  const parent = tempFolder();
  const folder = path.join(parent, folderName);
  fs.mkdirSync(folder);
  fs.chmodSync(parent, 0o755);
  fs.chmodSync(folder, mode);
  fs.writeFileSync(path.join(folder, "public"), "for anyone", { mode: 0o644 });

  const environment = environmentWith({ HIDE: folderName === "socketless" ? "volume sockets" : "" });
  const owner = await (await createHive(environment, { name: "test", path: folder, ...options })).join();
  await owner.run(async (store) => {
    store.set("saved", "a secret");
    await store.flush();
    await store.setIfAbsent("logged", "a secret");
  });
  return { folder, owner };
}

/** What the user "nobody" gets from reading files, connecting to a socket, and opening the store. */
async function asNobody(given) {
  const { stdout, stderr } = await runProgram(`
    import fs from "node:fs";
    import net from "node:net";
    import { Storage } from "hivemap";
    const { files, socket, options } = ${JSON.stringify(given)};
    process.setgroups([]);
    process.setgid(${NOBODY});
    process.setuid(${NOBODY});

    const result = { files: [] };
    for (const file of files) result.files.push(await fs.promises.readFile(file, "utf8").catch((error) => error.code));
    if (socket) result.socket = await new Promise((done) => net.connect(socket, () => done("open")).on("error", (error) => done(error.code)));
    const store = new Storage("test", options).on("error", () => {});
    result.sync = await store.sync().then(() => "joined", (error) => error.code + " " + error.message);
    result.keys = store.keys();
    await store.close();
    console.log(JSON.stringify(result));
    process.exit();
  `);
  expect(stderr).toBe("");
  return JSON.parse(stdout);
}

const needRoot = (skip) => process.getuid?.() === 0 || skip("only root can start a process as another user");
const under = (folder) => fs.readdirSync(folder, { recursive: true }).map((name) => path.join(folder, name));
const places = [
  ["in the store's folder", "data", 0o755],
  ["in a store's folder that anyone may write to", "data", 0o1777],
  ["under the temporary directory", "socketless", 0o755],
];

test.for(places)(
  "another user can neither read nor join, with the socket %s",
  async ([place, name, mode], { skip }) => {
    needRoot(skip);
    const { folder, owner } = await startStore(name, mode);
    const { socket } = termFile(folder);
    expect(socket.startsWith(folder)).toBe(!place.includes("temporary"));
    const files = under(folder).filter((file) => /test\.db$|log-|term-/.test(path.basename(file)));
    expect(files.length).toBeGreaterThanOrEqual(3);

    expect(
      await asNobody({ files: [path.join(folder, "public"), ...files], socket, options: { path: folder } }),
    ).toEqual({
      files: ["for anyone", ...files.map(() => "EACCES")],
      socket: "EACCES",
      sync: expect.stringMatching(/^ERR_IO .*EACCES/),
      keys: [],
    });
    expect(await owner.run((store) => store.sync().then(() => [store.members().length, store.stats().term]))).toEqual([
      1, 1,
    ]);
    await owner.stop();
  },
);

test("with persist: false, another user gets a store of their own", async ({ skip }) => {
  needRoot(skip);
  const theirs = path.join(os.tmpdir(), `hivemap-${NOBODY}`);
  if (!fs.existsSync(theirs)) onTestFinished(() => fs.rmSync(theirs, { recursive: true, force: true }));
  const { folder, owner } = await startStore("data", 0o755, { persist: false });
  expect(await asNobody({ files: [], options: { path: folder, persist: false } })).toMatchObject({
    sync: "joined",
    keys: [],
  });
  await owner.stop();
});

test.for(places)("the files and the socket %s are private, whatever the umask", async ([, name, mode]) => {
  const { folder, owner } = await startStore(name, mode);
  const { socket } = termFile(folder);
  // A lease is an empty folder that proper-lockfile makes, inside a private one.
  const ours = [...under(folder), socket, path.dirname(socket)].filter((file) => !/(public|lease)$/.test(file));
  expect(ours.filter((file) => fs.statSync(file).mode & 0o077)).toEqual([]);
  await owner.stop();
});
