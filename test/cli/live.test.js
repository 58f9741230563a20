import { describe, expect, test } from "vitest";
import { createHive, openStore, until } from "../support/index.js";
import { commandFor, fingerprint, stoppedStore } from "./support.js";

describe("watch", () => {
  test("prints each change in order, and ends on Ctrl-C", async () => {
    const store = await openStore({ maxSize: 2 });
    const run = await commandFor(store).watch();
    store.set("user.name", "Ann");
    store.set(["a.b", 0], 1n);
    store.set("user.age", 41);
    store.delete("user.name");
    store.set("third", true);
    store.expire("user", -1);
    await until(() => run.stdout.includes("expire"));
    run.child.kill("SIGINT");
    const { code, stdout } = await run.result;
    expect(stdout.split("\n")).toEqual([
      'set user.name "Ann"',
      'set ["a.b"][0] {"$bigint":"1"}',
      "set user.age 41",
      "delete user.name",
      "set third true",
      'evict ["a.b"]',
      "expire user",
      "",
    ]);
    expect(code).toBe(130);
  });

  test("with a path, prints the changes at, above and below it", async () => {
    const store = await openStore();
    const run = await commandFor(store).watch("a.b", "--json", "--count", "3");
    for (const path of ["other", "a", "a.c", "a.b", "a.b.c", "a.b.d"]) store.set(path, {});
    expect((await run.result).code).toBe(0);
    expect(run.json()).toEqual([["a"], ["a", "b"], ["a", "b", "c"]].map((path) => ({ type: "set", path, value: {} })));
  });

  test("goes on as the application starts, loses its manager, stops and starts again", async () => {
    const hive = await createHive();
    const cli = commandFor(hive);
    await cli.text("set", "n", "0");
    const run = await cli.watch("--json");
    const values = () => run.json().flatMap(({ type, value }) => (type === "set" ? [value] : []));
    const step = async (member) => {
      const n = await member.call("increment", "n");
      await until(() => values().includes(n));
    };
    const [manager, other] = await hive.start(2);
    await step(manager);
    await manager.kill();
    await step(other);
    await other.stop();
    await step(await hive.join());
    expect(values()).toEqual([1, 2, 3]);
  });

  test("ends when its reader goes", async () => {
    const store = await openStore();
    const run = await commandFor(store).watch();
    run.child.stdout.destroy();
    await until(() => (store.set("a", 1), run.ended));
    expect(await run.result).toMatchObject({ code: 0, stderr: expect.stringMatching(/^Watching.*\n$/) });
  });

  test("misses nothing across segments and snapshots", async () => {
    const store = await openStore();
    const run = await commandFor(store).watch("n", "--json");
    for (let n = 0; n < 12; n++) {
      store.set("filler", "x".repeat(1_000_000));
      store.set("n", n);
      await (n % 6 ? store.sync() : store.flush());
      await until(() => run.json().at(-1)?.value === n);
    }
    expect(
      run
        .json()
        .filter(({ type }) => type === "set")
        .map(({ value }) => value),
    ).toEqual([...Array(12).keys()]);
  });

  test("says resync and gives the net changes where the log is gone", async () => {
    const cli = await stoppedStore((store) => ["same", "changed", "deleted"].forEach((key) => store.set(key, 1)));
    const run = await cli.watch();
    run.child.kill("SIGSTOP");
    const store = await openStore(cli.store);
    store.set("changed", 2);
    store.set("changed", 3);
    store.delete("deleted");
    await store.close();
    run.child.kill("SIGCONT");
    await until(() => run.stdout.includes("delete"));
    expect(run.stdout).toBe("resync\nset changed 3\ndelete deleted\n");
  });

  test("follows a store that is destroyed and made anew", async () => {
    const first = await openStore();
    first.set("old", 1);
    await first.sync();
    const run = await commandFor(first).watch();
    await first.destroy();
    (await openStore({ path: first.path })).set("new", 2);
    await until(() => run.stdout.includes("set new 2"));
    expect(run.stdout.replaceAll("resync\n", "")).toBe("delete old\nset new 2\n");
  });
});

describe("top", () => {
  const latest = (run, condition) => until(() => run.json().slice(-1).find(condition));

  test("shows the members, their rates and hit ratios, and the lag of one that is frozen", async () => {
    const hive = await createHive();
    const [manager, other] = await hive.start(2);
    await manager.run((store) => {
      setInterval(() => (store.set("a", "value"), ["a", "a", "a", "b"].forEach((key) => store.get(key))), 5);
    });
    const cli = commandFor(hive);
    const run = cli.start("top", "--json", "--interval", "100");
    const of = (frame, { pid }) => frame.members.find((member) => member.pid === pid);
    const frame = await latest(
      run,
      (each) => each.writesPerSecond > 0 && each.readsPerSecond > 0 && of(each, other).answered,
    );
    expect(frame).toMatchObject({ running: true, entries: 1, bytes: (await manager.call("stats")).bytes });
    expect(of(frame, manager)).toMatchObject({ isManager: true, hitRatio: 0.75 });
    expect(of(frame, other)).toMatchObject({ isManager: false, hitRatio: null, lag: 0 });
    expect(await cli.text("top", "--count", "1")).toMatch(
      new RegExp(`2 members, manager \\S+ \\(pid ${manager.pid}\\)`),
    );

    other.freeze();
    await latest(run, (each) => of(each, other)?.lag > 5 && !of(each, other).answered);
    other.thaw();
    await latest(run, (each) => of(each, other)?.lag === 0);
  });

  test("follows a change of manager, a stop and a start, and never takes the role", async () => {
    const hive = await createHive();
    const [manager, other] = await hive.start(2);
    const run = commandFor(hive).start("top", "--json", "--interval", "50");
    const ledBy = ({ pid }) =>
      latest(run, ({ members }) => members.some((each) => each.isManager && each.answered && each.pid === pid));
    await ledBy(manager);
    await manager.kill();
    await ledBy(other);
    await other.kill();
    const before = fingerprint(hive.folder);
    await latest(run, (frame) => !frame.running);
    // Longer than a guest leaves the role to others.
    const frames = run.json().length;
    await until(() => run.json().length > frames + 30);
    expect(fingerprint(hive.folder)).toEqual(before);
    await ledBy(await hive.join());
  });
});
