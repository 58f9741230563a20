import fs from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Kind, operation } from "../../dist/esm/replica/operation.js";
import { Capture } from "../../dist/esm/replica/snapshot.js";
import { createHive, openStore } from "../support/index.js";
import { entriesAfterCrash } from "./helpers.js";
import { SNAPSHOT, writeImage } from "./images.js";
import { anyOperation, applyAll, bytesOf, describeState, loadChunks, stateAfter } from "./states.js";

const operations = (maxLength) => fc.array(anyOperation, { maxLength, size: "max" });

test("a snapshot read off between writes is the state at its position, and the log carries on from it", () => {
  let interleaved = 0;
  const property = fc.property(operations(30), fc.array(operations(6), { minLength: 12 }), (before, between) => {
    const state = stateAfter(before);
    const expected = describeState(state);
    const capture = new Capture(state);
    const chunks = [];
    const later = [];
    for (let chunk; (chunk = capture.next());) {
      const writes = between[chunks.push(chunk) - 1] ?? [];
      applyAll(state, writes);
      later.push(...writes);
    }
    if (chunks.length > 3) interleaved++;
    const loaded = loadChunks(chunks);
    expect(describeState(loaded)).toEqual(expected);
    expect(describeState(applyAll(loaded, later))).toEqual(describeState(state));
    expect(state.entries.captures.size).toBe(0);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
  expect(interleaved).toBeGreaterThan(50);
});

test("two snapshots under way at once, while values are moved in memory, each keep their own position", () => {
  const fill = (mark) =>
    Array.from({ length: 300 }, (_, n) =>
      operation(Kind.Set, [`k${n % 100}`, `f${n}`], 0, bytesOf(`${mark}`.repeat(4000))),
    );
  const state = stateAfter(fill(0));
  const taken = [];
  for (let mark = 1; mark < 30; mark++) {
    if (mark <= 2) taken.push({ capture: new Capture(state), expected: describeState(state), chunks: [] });
    for (const { capture, chunks } of taken) chunks.push(capture.next());
    applyAll(state, fill(mark % 10));
  }
  for (const { expected, chunks } of taken) expect(describeState(loadChunks(chunks.filter(Boolean)))).toEqual(expected);
});

test("snapshot files written while money moves between 5,000 entries always add up", async () => {
  const hive = await createHive(undefined, { name: "test" });
  const [, teller] = await hive.start(2);
  await teller.run(async (store, _, { state }) => {
    for (let n = 0; n < 5000; n++) store.set(`account${n}`, { balance: 0, notes: "x".repeat(200) });
    await store.sync();
    // Calls made in one turn are one batch. Each moves one from an early entry to a late one.
    const move = (n) => [
      store.increment(`account${n % 2500}.balance`, -1),
      store.increment(`account${4999 - (n % 2500)}.balance`),
    ];
    void (async () => {
      for (state.moves = 0; ; state.moves++) await Promise.all(move(state.moves * 7));
    })();
  });

  const member = await openStore({ path: hive.folder });
  const moved = new Set();
  while (moved.size < 4) {
    await member.flush();
    const alone = writeImage(new Map([[SNAPSHOT, fs.readFileSync(member.filename)]]));
    const balances = Object.values(await entriesAfterCrash(alone)).map(({ balance }) => balance);
    expect([balances.length, balances.reduce((sum, each) => sum + each)]).toEqual([5000, 0]);
    moved.add(balances.reduce((sum, each) => sum + Math.abs(each), 0));
  }
});
