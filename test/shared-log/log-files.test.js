import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { createHive, sleep } from "../support/index.js";
import { everySetup, logBytes, MIB, segments, twoSetups } from "./support.js";

/** Where writers wait, what is kept for laggards, and room for the segments at either end. */
const BOUND_BYTES = (96 + 64 + 16) * MIB;

test.each(everySetup)("an idle store appends nothing, though it is read and watched (%s)", async (_, environment) => {
  const hive = await createHive(environment);
  const [, member] = await hive.start(2);
  await member.run((store) => {
    store.watch([], () => {});
    return store.lock("job", () => store.set("a", 1, 3_600_000));
  });
  await hive.sync();
  const state = () => ({ segments: segments(hive.folder), bytes: logBytes(hive.folder) });
  const before = state();
  expect(before.bytes).toBeGreaterThan(0);

  // There is no condition to wait for. This outlasts the heartbeats, renewals and sweeps.
  for (let i = 0; i < 5; i++) {
    expect(await hive.all((store) => store.get("a"))).toEqual([1, 1]);
    await sleep(500);
  }
  expect(state()).toEqual(before);
});

describe.each(twoSetups)("the log (%s)", (_, environment) => {
  test.each(["member", "manager"])("is bounded under a writer that never pauses, with a %s stopped", async (role) => {
    const hive = await createHive(environment, { timeout: 30_000 });
    const [first, second] = await hive.start(2);
    const [stopped, writer] = role === "manager" ? [first, second] : [second, first];
    stopped.freeze();

    let largest = 0;
    const sampling = setInterval(() => (largest = Math.max(largest, logBytes(hive.folder))), 10);
    await writer
      .run(async (store, bytes) => {
        for (let i = 0; i < 256; i++) {
          store.set("blob", Buffer.alloc(bytes, i));
          await store.increment("written");
        }
      }, MIB)
      .finally(() => clearInterval(sampling));
    expect(largest).toBeGreaterThan(MIB);
    expect(Math.max(largest, logBytes(hive.folder))).toBeLessThanOrEqual(BOUND_BYTES);

    stopped.thaw();
    const woken = await stopped.run(async (store) => [await store.increment("written"), store.get("blob").at(-1)]);
    expect(woken).toEqual([257, 255]);
  });

  test("holds a value that is a copy of the log", async () => {
    const hive = await createHive(environment);
    const [manager, writer] = await hive.start(2);
    const copies = [];
    // Each copy holds the earlier ones, with every marker and header of their records.
    for (let i = 0; i < 3; i++) {
      copies.push(Buffer.concat(segments(hive.folder).map((file) => fs.readFileSync(file))));
      expect(copies[i].length).toBeGreaterThan(copies[i - 1]?.length ?? 0);
      await writer.run((store, [i, copy]) => (store.set(["copies", i], copy), store.increment("n")), [i, copies[i]]);
    }
    const read = (store) => store.sync().then(() => [store.get("copies"), store.get("n")]);
    for (const member of [writer, manager, await hive.spawn()]) expect(await member.run(read)).toEqual([copies, 3]);
  });
});
