import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { findFiles, runOn, transient } from "../shared-log/support.js";
import { openStore, socketEnvironment, tempFolder } from "../support/index.js";
import {
  createMixedHive,
  describeWithOldRelease,
  oldClusterEnvironment,
  oldReleaseEnv,
} from "../support/old-release.js";

const HOUR_MS = 3_600_000;

const persistent = [
  ["socket", socketEnvironment],
  ["cluster", oldClusterEnvironment],
];
const notPersistent = persistent.map(([name, environment]) => [`${name}, persist: false`, transient(environment)]);

const VALUES = {
  text: "half an emoji: \ud83d",
  numbers: [-0, NaN, Infinity, 1.5, 2n ** 70n],
  date: new Date(1e12),
  bytes: Buffer.from([0, 1, 255]),
  floats: Float64Array.of(0.25, -1),
  map: new Map([[1, new Set(["a", null])]]),
};

/** Leaves the same data in the snapshot and in the log after it, and a lock held. Gives the lock's token. */
async function fill(store, { values, ttl }) {
  for (const part of ["snapshot", "log"]) {
    store.set(part, values);
    store.set([part, "brief"], "soon gone", ttl);
    store.set(`${part} ttl`, 1, 2 * ttl);
    store.set(`${part} expired`, 1, -1);
    store.set(`${part} deleted`, 1);
    await store.increment("count", 5);
    store.delete(`${part} deleted`);
    await (part === "snapshot" ? store.flush() : store.sync());
  }
  return new Promise((resolve) => {
    store.lock("job", ({ token }) => new Promise(() => resolve(token))).catch(() => {});
  });
}

const dataFiles = (folder) =>
  Object.fromEntries(findFiles(folder, /^log-|\.db$/).map((file) => [file, fs.readFileSync(file)]));

/** The version in the head `[11, version]` of a snapshot's first frame. */
const formatOf = (folder) => fs.readFileSync(findFiles(folder, /\.db$/)[0])[26];

describeWithOldRelease("upgrading a local store from format 1", () => {
  describe.each(persistent)("%s", (_, environment) => {
    test.each([
      ["closed", "stop"],
      ["was killed in", "kill"],
    ])("a store that the old release %s opens whole", async (_, end) => {
      const hive = await createMixedHive(environment);
      const old = await hive.joinOld();
      const start = Date.now();
      let token = await old.run(fill, { values: VALUES, ttl: HOUR_MS });
      const filled = Date.now();
      await old[end]();
      expect(formatOf(hive.folder)).toBe(1);

      // The first migrates, and the second opens what that left.
      for (const count of [10, 11]) {
        const member = await hive.join();
        const whole = { ...VALUES, brief: "soon gone" };
        const expected = { snapshot: whole, log: whole, "snapshot ttl": 1, "log ttl": 1, count };
        expect(Object.fromEntries(await member.call("entries"))).toEqual(expected);
        for (const part of ["snapshot", "log"]) {
          expect(await member.call("ttl", part)).toBe(Infinity);
          for (const [path, ttl] of [
            [[part, "brief"], HOUR_MS],
            [`${part} ttl`, 2 * HOUR_MS],
          ]) {
            const asked = Date.now();
            const left = await member.call("ttl", path);
            expect(left).toBeLessThanOrEqual(filled + ttl - asked + 10);
            expect(left).toBeGreaterThanOrEqual(start + ttl - Date.now() - 10);
          }
        }
        const next = await member.run((store) => store.lock("job", ({ token }) => token));
        expect(next).toBeGreaterThan(token);
        token = next;
        await member.call("increment", "count");
        await member[end]();
      }
      expect(formatOf(hive.folder)).toBe(2);
    });
  });

  test.each(notPersistent)("what a killed run of the old release left is not taken up (%s)", async (_, environment) => {
    const hive = await createMixedHive(environment);
    const old = await hive.joinOld();
    await old.call("increment", "count");
    await old.kill();
    const member = await hive.spawn();
    expect(await member.run(async (store) => [store.get("count"), await store.increment("count")])).toEqual([null, 1]);
  });

  test.each([
    ["a write just before process.exit() is kept", `open().set("new", 2); process.exit();`],
    ["a read before the first sync() loads it", `const store = open(); store.set("new", store.get("old") + 1);`],
  ])("on a store still in format 1, %s", async (_, program) => {
    const path = tempFolder();
    const earlier = `const store = open(); await store.increment("old"); process.exit();`;
    expect(await runOn(path, earlier, { env: oldReleaseEnv })).toMatchObject({ code: 0 });
    expect(formatOf(path)).toBe(1);
    expect(await runOn(path, program)).toMatchObject({ code: 0, stderr: "" });
    expect(Object.fromEntries((await openStore({ path })).entries())).toEqual({ old: 1, new: 2 });
  });

  describe.each([...persistent, ...notPersistent])("%s", (_, environment) => {
    test.each([
      ["closes", "stop"],
      ["is killed", "kill"],
    ])("in a reload new members wait until the last old one %s, and no write is lost", async (_, end) => {
      const hive = await createMixedHive(environment);
      const first = await hive.joinOld();
      const [last, patient, hasty] = await Promise.all([
        hive.joinOld(),
        hive.spawn({ timeout: 60_000 }),
        hive.spawn({ timeout: 500 }),
      ]);
      await last.run((store, _, { state, sleep }) => {
        state.writing = (async () => {
          let acknowledged = 0;
          for (; !state.enough; await sleep(5)) acknowledged = await store.increment("old writes");
          return acknowledged;
        })();
      });

      await patient.run((store, _, { state }) => {
        store.set("written while waiting", true);
        state.counted = store.increment("count").finally(() => (state.settled = true));
      });
      const expectWaiting = async () => {
        const failure = await hasty.run((store) =>
          store.sync().catch((error) => ({ code: error.code, cause: error.cause?.message })),
        );
        expect(failure).toEqual({ code: "ERR_TIMEOUT", cause: expect.stringMatching(/earlier release/) });
        expect(await patient.state("settled")).toBeUndefined();
      };
      await expectWaiting();
      expect(await first.call("increment", "count")).toBe(1);

      // The old release elects another manager, and no new member may slip in between.
      await first.stop();
      expect(await last.call("increment", "count")).toBe(2);
      await expectWaiting();
      const acknowledged = await last.run((store, _, { state }) => ((state.enough = true), state.writing));
      await last[end]();

      expect(await patient.state("counted")).toBe(3);
      await hasty.until((store) =>
        store.sync().then(
          () => true,
          () => false,
        ),
      );
      for (const member of [patient, hasty]) {
        const expected = { "old writes": acknowledged, count: 3, "written while waiting": true };
        expect(Object.fromEntries(await member.call("entries"))).toEqual(expected);
      }
    });

    const states = environment.options?.persist === false ? ["open"] : ["open", "closed", "killed"];
    test.each(states)("the old release refuses a format-2 store that is %s, and changes no data", async (state) => {
      const hive = await createMixedHive(environment);
      const [member, old] = await Promise.all([hive.join(), hive.spawnOld()]);
      await member.call("increment", "count");
      if (state === "closed") await member.stop();
      if (state === "killed") await member.kill();
      const before = dataFiles(hive.folder);
      expect(before).not.toEqual({});

      await expect(old.call("increment", "count")).rejects.toMatchObject({ code: "ERR_INCOMPATIBLE" });
      await old.kill();
      // An open store may append by itself.
      if (state !== "open") expect(dataFiles(hive.folder)).toEqual(before);
      expect(await (state === "open" ? member : await hive.join()).call("increment", "count")).toBe(2);
    });
  });
});
