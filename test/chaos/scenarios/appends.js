import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { readImage } from "../../faults/images.js";
import { mount } from "../../faults/small-disk.js";
import { createHive, tempFolder, until } from "../../support/index.js";
import { MiB } from "../figures.js";
import { createLoad } from "../load.js";

/** Runs in a member: writes large values until it is killed, and notes each acknowledgement. */
async function writeLarge(store, { bytes, file }, { require }) {
  for (let n = 1; ; n++) {
    store.set("large", { n, fill: Buffer.alloc(bytes, n) });
    await store.sync();
    require("node:fs").appendFileSync(file, ".");
  }
}

/** Runs in a member. */
function readLarge(store) {
  const { n, fill } = store.get("large");
  return { n, isWhole: fill.equals(Buffer.alloc(fill.length, n)) };
}

/** Adds to `tears` the records in a store's log that the next one follows too soon. */
function collectTears(folder, tears) {
  for (const [name, bytes] of [...readImage(folder)].slice(1)) {
    const first = 16 + bytes.readUInt32LE(0);
    const marker = bytes.subarray(first, first + 8);
    for (let at = first, next; marker.length === 8 && (next = bytes.indexOf(marker, at + 1)) > 0; at = next) {
      if (next - at < bytes.readUInt32LE(at + 8)) tears.add(`${name} ${at}`);
    }
  }
}

export function appends({ long, report }) {
  test("by SIGKILL, among large values: each value is whole or absent, and the others lose nothing", async () => {
    const count = long ? 100 : 3;
    const hive = await createHive(undefined, { name: "test" });
    const load = createLoad(hive);
    const [reader, ...others] = await hive.start(3);
    await load.add(reader, ...others);
    for (let kill = 0; kill < count; kill++) {
      const file = path.join(tempFolder(), "acknowledged");
      const writer = await hive.join();
      // One that fits a record, and one that goes in pieces.
      void writer.run(writeLarge, { bytes: kill % 2 ? 8 * MiB : MiB - 1000, file });
      await until(() => fs.existsSync(file));
      await load.advance(1 + (kill % 3));
      await writer.kill();
      await load.advance(1);
      await reader.call("sync");
      const { n, isWhole } = await reader.run(readLarge);
      expect(isWhole).toBe(true);
      expect([0, 1], "the last acknowledged value, or the next").toContain(n - fs.statSync(file).size);
    }
    await reader.call("delete", "large");
    const rounds = await load.auditWithRestart();
    report(`${count} writers of 1 and 8 MiB values killed; ${rounds * 12} other writes, none lost or doubled`);
  });

  test("by a disk that fills up, with kills meanwhile: nothing acknowledged is lost or doubled", async ({ skip }) => {
    const count = long ? 40 : 2;
    const { folder, fill, free } = mount(skip, 16);
    const hive = await createHive(undefined, { name: "test", path: folder, timeout: 60_000, gcInterval: 3_600_000 });
    const load = createLoad(hive, (message) => message.includes("ENOSPC"));
    const [watcher, ...others] = await hive.start(4);
    await load.add(watcher, ...others);
    const tears = new Set();
    for (let round = 0; round < count; round++) {
      await watcher.call("flush");
      fill();
      // The log ends where its last page does, and stays so while every writer waits.
      await until(() => [...readImage(folder).values()].at(-1).length % 4096 === 0);
      if (round % 2) await hive.running.at(-1).kill();
      free();
      await load.advance(5);
      collectTears(folder, tears);
      if (round % 2) await load.add(await hive.join());
    }
    const rounds = await load.auditWithRestart();
    expect(tears.size).toBeGreaterThan(0);
    report(
      `the disk filled ${count} times and tore ${tears.size} appends; ${rounds * 12} writes, none lost or doubled`,
    );
  });
}
