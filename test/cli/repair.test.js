import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { createHive, openStore } from "../support/index.js";
import { commandFor, fingerprint, stoppedStore } from "./support.js";

const HOUR = 3_600_000;
const COUNT = 2000;
const valueOf = (n) => `value ${n} `.padEnd(400, ".");
const snapshotOf = ({ store }) => path.join(store.path, `${store.name}.db`);

function segmentOf({ store }) {
  const folder = path.join(store.path, `${store.name}.hivemap`);
  return path.join(
    folder,
    fs.readdirSync(folder).find((name) => name.startsWith("log-")),
  );
}

function edit(file, change) {
  const bytes = fs.readFileSync(file);
  fs.writeFileSync(file, change(bytes) ?? bytes);
}

/** Flips a bit in some text that the file holds. */
function spoil(file, text) {
  edit(file, (bytes) => {
    expect(bytes.includes(text)).toBe(true);
    bytes[bytes.indexOf(text)] ^= 1;
  });
}

const flatStore = () =>
  stoppedStore((store) => Array.from({ length: COUNT }, (_, n) => store.set(`k${n}`, valueOf(n))));

/** A store whose only member ran `work` and was killed. */
async function crashedStore(work) {
  const hive = await createHive();
  await (await hive.join()).run(work);
  await hive.killAll();
  return commandFor(hive);
}

/** Repairs a store that verify must find damaged, and opens it. */
async function repaired(cli) {
  const before = fingerprint(cli.store.path);
  const verdict = await cli("verify", "--json");
  expect([verdict.code, JSON.parse(verdict.stdout).ok]).toEqual([1, false]);
  expect(fingerprint(cli.store.path)).toEqual(before);
  const report = await cli.json("repair");
  const hashes = (prints) =>
    prints.filter(([name, , hash]) => hash && /\.db$|log-/.test(name)).map(([name, , hash]) => [name, hash]);
  expect(hashes(fingerprint(report.originals))).toEqual(hashes(before));
  const store = await openStore(cli.store);
  expect(report.entries).toBe(store.size());
  return { store, lost: report.lost };
}

describe("verify", () => {
  test("accepts a log that a crash cut short, and repair then changes nothing", async () => {
    const cli = await crashedStore(async (store) => {
      for (const key of ["a", "b"]) await store.setIfAbsent(key, 1);
    });
    edit(segmentOf(cli), (bytes) => bytes.subarray(0, -3));
    const before = fingerprint(cli.store.path);
    expect(await cli.json("verify")).toMatchObject({ ok: true, running: false, entries: 1 });
    expect(await cli.text("repair")).toBe("The files are sound. Nothing was changed.\n");
    expect(fingerprint(cli.store.path)).toEqual(before);
  });

  test("names each damaged file of a running store, which repair refuses; its advice mends it", async () => {
    const store = await openStore();
    store.set("a", "in the snapshot");
    await store.flush();
    await store.setIfAbsent("b", "in the log");
    await store.setIfAbsent("c", "last");
    const cli = commandFor(store);
    expect(await cli.json("verify")).toMatchObject({ ok: true, running: true, entries: 3 });
    for (const [file, text] of [
      [snapshotOf(cli), "in the snapshot"],
      [segmentOf(cli), "in the log"],
    ]) {
      const fd = fs.openSync(file, "r+");
      fs.writeSync(fd, "X", fs.readFileSync(file).indexOf(text));
      fs.closeSync(fd);
    }
    const { code, stdout } = await cli("verify");
    expect(code).toBe(1);
    expect(stdout).toContain(`${snapshotOf(cli)} is damaged: a checksum is wrong.\n${segmentOf(cli)} is damaged`);
    expect(await cli("repair")).toMatchObject({ code: 1, stderr: expect.stringContaining("The store is running") });
    store.set("d", 1);
    await store.flush();
    expect(await cli.json("verify")).toMatchObject({ ok: true, entries: 4 });
  });
});

describe("repair of a snapshot", () => {
  test("saves the chunks around a damaged one, and names what was in it", async () => {
    const cli = await flatStore();
    spoil(snapshotOf(cli), "value 1000 ");
    const { store, lost } = await repaired(cli);
    const all = Array.from({ length: COUNT }, (_, n) => `k${n}`);
    expect(lost.keys).toEqual(all.filter((key) => !store.has(key)).sort());
    expect(lost.keys).toContain("k1000");
    expect([lost.entries, lost.entries < COUNT / 5]).toEqual([lost.keys.length, true]);
    for (const [key, value] of store.entries()) expect(value).toBe(valueOf(key.slice(1)));
  });

  test.each([
    ["a wrong first byte", (bytes) => void (bytes[0] = 0), 0],
    ["bytes after its end", (bytes) => Buffer.concat([bytes, Buffer.from("\r\n")]), 0],
    ["its last byte cut off", (bytes) => bytes.subarray(0, -1), 0],
    ["its second half cut off", (bytes) => bytes.subarray(0, bytes.length / 2), 1300],
    ["a page of zeros", (bytes) => void bytes.fill(0, 400_000, 404_096), 700],
    [
      "bytes missing in the middle",
      (bytes) => Buffer.concat([bytes.subarray(0, 400_000), bytes.subarray(400_100)]),
      700,
    ],
    ["its first page overwritten", (bytes) => void bytes.fill("junk", 0, 4096), 350],
  ])("with %s", async (_, damage, mostLost) => {
    const cli = await flatStore();
    edit(snapshotOf(cli), damage);
    const { store, lost } = await repaired(cli);
    expect(COUNT - store.size()).toBeLessThanOrEqual(mostLost);
    expect([COUNT - store.size(), null]).toContain(lost.entries);
    for (const [key, value] of store.entries()) expect(value).toBe(valueOf(key.slice(1)));
  });

  test.each([0, 1000])("keeps the rest of a large entry in its place when part %i is lost", async (n) => {
    const cli = await stoppedStore((store) => {
      for (let n = 0; n < COUNT; n++) store.set(["users", `u${n}`, "list", 0], valueOf(n));
      store.expire("users", 2 * HOUR);
      store.expire("users.u1999.list", HOUR);
      store.set("after", 1);
    });
    spoil(snapshotOf(cli), `value ${n} `);
    const { store, lost } = await repaired(cli);
    expect([store.keys(), lost.doubtful, lost.entries]).toEqual([["users", "after"], ["users"], 0]);
    const users = Object.entries(store.get("users")).filter(([, user]) => user.list?.[0]);
    expect(users.length).toBeGreaterThan(COUNT * 0.8);
    for (const [key, user] of users) expect(user).toEqual({ list: [valueOf(key.slice(1))] });
    expect(["users", "users.u1999.list"].map((at) => Math.round(store.ttl(at) / HOUR))).toEqual([2, 1]);
  });

  test("replays the log over what is left of it", async () => {
    const cli = await crashedStore(async (store) => {
      store.set("lost", "spoilt value");
      store.set("rewritten", 1);
      store.set("taken", "first");
      store.set("filler", "x".repeat(200_000));
      store.set("count", 5);
      await store.flush();
      store.set("rewritten", 2);
      await store.setIfAbsent("taken", "second");
      await store.increment("count");
    });
    spoil(snapshotOf(cli), "spoilt value");
    const { store, lost } = await repaired(cli);
    expect(Object.fromEntries(store.entries())).toEqual({ count: 6, rewritten: 2 });
    expect(lost).toMatchObject({ entries: 4, keys: ["filler", "lost", "taken"], doubtful: ["taken"], batches: 0 });
  });

  test("that is missing saves what the log holds", async () => {
    const cli = await crashedStore((store) => (store.set("a", 1), store.sync()));
    fs.rmSync(snapshotOf(cli));
    const { store, lost } = await repaired(cli);
    expect([store.entries(), lost.entries]).toEqual([[["a", 1]], null]);
  });

  test("of a newer format changes nothing", async () => {
    const { encodeFrame } = await import("../../dist/esm/backends/local/files/frame.js");
    const cli = await flatStore();
    edit(snapshotOf(cli), (bytes) => void encodeFrame([11, 3]).copy(bytes, 8));
    const before = fingerprint(cli.store.path);
    expect(await cli("repair")).toMatchObject({ code: 1, stderr: expect.stringContaining("Upgrade hivemap") });
    expect(fingerprint(cli.store.path)).toEqual(before);
  });
});

describe("repair of the log", () => {
  const history = async (store) => {
    store.set("doomed", 1);
    await store.update("exact", () => "before the damage");
    store.set("seat", "spoilt value");
    await store.sync();
    await store.setIfAbsent("seat", "the loser");
    store.set("later", "last value", 3_600_000);
    store.delete("doomed");
    await store.sync();
  };

  test("saves plain writes after a damaged record, but no write that may have been refused", async () => {
    const cli = await crashedStore(history);
    spoil(segmentOf(cli), "spoilt value");
    const { store, lost } = await repaired(cli);
    expect(Object.fromEntries(store.entries())).toEqual({ exact: "before the damage", later: "last value" });
    expect(Math.round(store.ttl("later") / HOUR)).toBe(1);
    expect(lost).toMatchObject({ entries: 0, batches: 1, doubtful: ["seat"] });
  });

  test("says in words what was lost, and keeps the originals of each repair", async () => {
    const cli = await crashedStore(history);
    const segment = segmentOf(cli);
    spoil(segment, "last value");
    const kept = path.join(cli.store.path, `${cli.store.name}.damaged`);
    expect((await cli.text("repair")).split("\n")).toEqual([
      `${segment} is damaged: a checksum is wrong.`,
      "Saved 3 entries.",
      "Lost: at least 1 batch of the log. What was written there is undone.",
      `The originals are in ${kept}.`,
      "",
    ]);
    edit(snapshotOf(cli), (bytes) => bytes.subarray(0, -1));
    expect(await cli.text("repair")).toContain(`No loss was found.\nThe originals are in ${kept}-2.`);
  });

  test("loses nothing when only a segment's head is damaged", async () => {
    const cli = await crashedStore(history);
    edit(segmentOf(cli), (bytes) => void (bytes[20] ^= 1));
    const { store, lost } = await repaired(cli);
    expect([store.get("seat"), store.size(), lost.batches, lost.doubtful]).toEqual(["spoilt value", 3, 0, []]);
  });

  test("names a segment that was emptied", async () => {
    const cli = await crashedStore(history);
    const segment = segmentOf(cli);
    fs.truncateSync(segment);
    expect(await cli.text("repair")).toContain(`Saved 0 entries.\nLost: whatever ${segment} held.\n`);
  });

  test("leaves out a log that belongs to another snapshot", async () => {
    const cli = await crashedStore(history);
    fs.copyFileSync(snapshotOf(await stoppedStore((store) => store.set("backup", 1))), snapshotOf(cli));
    const segment = segmentOf(cli);
    const { store, lost } = await repaired(cli);
    expect([store.keys(), lost.foreignSegments]).toEqual([["backup"], [segment]]);
  });
});
