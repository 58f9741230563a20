import { expect, test } from "vitest";
import { commandFor } from "../cli/support.js";
import { CENTURY_MS, contents, fill } from "../redis/fixtures/contents.js";
import * as support from "../redis/support/index.js";
import { storageError, until } from "../support/index.js";
import { createMixedHive, describeWithOldRelease } from "../support/old-release.js";

const { agreed, createHandle, describeRedis, keyOf, openHandle, redisEnvironment, sharedServer } = support;

describeWithOldRelease("upgrading from format 1", () => {
  describeRedis("on Redis", () => {
    const shared = sharedServer();
    const call = (...command) => shared.server.call(...command);
    const settings = (more) => ({ client: "ioredis", port: shared.server.port, ...more });
    const createHive = (more) => createMixedHive(redisEnvironment(() => settings(more)));
    const formatOf = ({ name }) => call("HGET", keyOf(name, "meta"), "format");

    /** Leaves `contents` in the snapshot and the log, and a lock held. Gives the lock's token. */
    const fillAndLock = (member) =>
      member.run(
        async (store, { source, ...constants }) => {
          await new Function(...Object.keys(constants), `return ${source}`)(...Object.values(constants))(store);
          return new Promise((held) =>
            store.lock("job", ({ token }) => new Promise(() => held(token))).catch(() => {}),
          );
        },
        { source: String(fill), contents, CENTURY_MS },
      );

    test.each([
      ["closed", "stop", true],
      ["was killed in", "kill", true],
      ["was killed in on another host", "kill", false],
    ])("a store that the old release %s opens whole, and is refused by it afterwards", async (_, end, probe) => {
      const hive = await createHive({ backendOptions: { probe } });
      const old = await hive.joinOld();
      const token = await fillAndLock(old);
      await old[end]();
      expect(await formatOf(hive)).toBe("1");

      const store = await openHandle(hive.name, settings(), { timeout: 30_000 });
      expect(await agreed(store)).toStrictEqual(contents);
      for (const path of ["user.token", "lasting"]) expect(CENTURY_MS - store.ttl(path)).toBeLessThan(60_000);
      expect(await store.lock("job", (lock) => lock.token, { timeout: 30_000 })).toBeGreaterThan(token);
      await until(async () => (await call("LINDEX", keyOf(hive.name, "snapshot"), 0)).startsWith("2 "));
      expect(await agreed(await openHandle(hive.name, settings()))).toStrictEqual(contents);
      expect(store.errors).toEqual([]);

      const late = await hive.spawnOld();
      await expect(late.run((store) => store.on("error", () => {}).sync())).rejects.toMatchObject({
        code: "ERR_INCOMPATIBLE",
      });
      expect(await formatOf(hive)).toBe("2");
    });

    test("in a reload, new members wait and write nothing, and no acknowledged write is lost", async () => {
      const hive = await createHive();
      const olds = [await hive.joinOld(), await hive.joinOld()];
      const news = await Promise.all([0, 1].map(() => createHandle(hive.name, settings(), { timeout: 50_000 })));
      const sums = news.map((store, n) => (store.set(`new${n}`, true), store.increment("count")));
      const impatient = await createHandle(hive.name, settings(), { timeout: 2000 });
      let waited = false;
      const timedOut = expect(impatient.sync())
        .rejects.toThrow(storageError("ERR_TIMEOUT", /members of an earlier release of hivemap still have it open/))
        .finally(() => (waited = true));
      let count = 0;
      while (!waited) for (const old of olds) expect(await old.call("increment", "count")).toBe(++count);
      await timedOut;

      await olds[0].stop();
      // It is silent, but seen to live.
      await olds[1].freeze();
      await until(() => news.every((store) => store.stats().logPosition > 0));
      await olds[1].thaw();
      expect(await olds[1].call("increment", "count")).toBe(++count);
      expect([await olds[1].call("keys"), await call("HLEN", keyOf(hive.name, "members"))]).toEqual([["count"], 1]);
      expect(await formatOf(hive)).toBe("1");

      await olds[1].stop();
      expect(new Set(await Promise.all(sums))).toEqual(new Set([count + 1, count + 2]));
      expect(await agreed(...news)).toEqual({ count: count + 2, new0: true, new1: true });
      expect(news.flatMap((store) => store.errors)).toEqual([]);
    });

    test("a new member that waits leaves a flushed store to the old ones", async () => {
      const hive = await createHive();
      const old = await hive.joinOld();
      await old.run((store) => (store.on("error", () => {}), store.increment("count")));
      const store = await createHandle(hive.name, settings(), { timeout: 1000 });
      await expect(store.sync()).rejects.toThrow(/earlier release/);
      await call("FLUSHALL");
      expect(await old.call("increment", "count")).toBe(2);
      await old.stop();
      await until(() => store.connected);
      expect(store.get("count")).toBe(2);
    });

    test("the command line reads it, and converts it only when asked to", async () => {
      const hive = await createHive();
      const old = await hive.joinOld();
      await old.call("increment", "count");
      const cli = commandFor(hive, ["--redis", shared.server.url]);
      expect(await cli.json("get", "count")).toBe(1);
      await old.stop();

      const dump = () => Promise.all(["meta", "log", "snapshot"].map((part) => call("DUMP", keyOf(hive.name, part))));
      const before = await dump();
      expect(await cli.json("keys")).toEqual(["count"]);
      expect(await cli("set", "a", "1")).toMatchObject({ code: 1, stderr: expect.stringContaining("hivemap migrate") });
      expect(await dump()).toEqual(before);
      expect(await cli.json("migrate")).toEqual({ format: 2, entries: 1 });
      expect(await formatOf(hive)).toBe("2");
      await cli.text("set", "a", "1");
    });
  });
});
