import { describe, expect, test } from "vitest";
import { play } from "./play.js";
import { begin, call, failOnce, finish, namesIn, readCold, segmentsIn, start } from "./script.js";

const isLogSync = (call, path) => call === "sync" && /log-/.test(path);

describe("power loss", () => {
  test("keeps a store whose folders were only just made", () =>
    play((hive) => {
      call(hive.join({ fsync: "always" }), "increment", "count");
      hive.losePower();
      expect(readCold(hive, "count")).toBe(1);
    }));

  test("keeps lock tokens growing after a flush, though no entry changed and the clock went back", () =>
    play((hive, machine) => {
      const token = (member) => call(member, "lock", "door", (context) => context.token);
      const [member] = start(hive, 1);
      const before = token(member);
      call(member, "flush");
      hive.losePower();
      machine.epochMs -= machine.jumpedMs = 3_600_000;
      expect(token(hive.join())).toBeGreaterThan(before);
    }));

  test("does not bring back a segment that destroy() removed while another member wrote", () =>
    play((hive, machine) => {
      const [member, destroyer] = start(hive, 2, { fsync: "always" });
      call(member, "setIfAbsent", "secret", "hush");
      machine.trap(
        (_, call, path) => call === "create" && path.endsWith("/snapshot"),
        () => begin(member, "increment", "later"),
      );
      call(destroyer, "destroy");
      hive.losePower();
      expect(machine.files.contains("hush")).toBe(false);
    }, 30));
});

describe("after a failed fsync, a later one is not trusted", () => {
  test("by the same manager, when the two overlap", () =>
    play((hive, machine) => {
      const [manager] = start(hive, 1);
      const [careful] = start(hive, 1, { fsync: "always" });
      machine.latencyMs.disk = 5;
      let durable;
      machine.trap(
        (_, call, path) => isLogSync(call, path),
        () => (durable = begin(careful, "increment", "count")),
      );
      failOnce(hive, isLogSync);
      call(manager, "increment", "count");
      hive.until("the log is never synced", () => durable);
      finish(hive, durable);
      hive.losePower();
      expect(readCold(hive, "count")).toBe(2);
    }, 30));

  test.each([
    ["by a candidate that tries again", 1],
    ["by another candidate", 2],
  ])("%s", (_, newcomers) =>
    play((hive, machine) => {
      call(start(hive, 1)[0], "increment", "count");
      machine.switchOff();
      failOnce(hive, isLogSync);
      let member = hive.join({ fsync: "always" });
      hive.until("the failure is not reported", () => member.errors.length > 0);
      if (newcomers === 2) {
        machine.run(1);
        member.process.kill();
        member = hive.join({ fsync: "always" });
      }
      expect(call(member, "increment", "count")).toBe(2);
      hive.losePower();
      expect(readCold(hive, "count")).toBe(2);
    }),
  );
});

describe("the files", () => {
  test("a segment that cannot be removed goes later", () =>
    play((hive, machine) => {
      const segments = () => namesIn(machine, hive.logFolder).filter((name) => name.startsWith("log-"));
      const [member] = start(hive, 1);
      hive.expectedErrors.add("ERR_IO");
      machine.diskFault = (call, path) => call === "remove" && path.includes("log-1.") && "EIO";
      for (let n = 0; n < 3; n++) {
        call(member, "increment", "count");
        begin(member, "flush");
        machine.run(500);
      }
      expect(segments()).toHaveLength(4);
      machine.heal();
      machine.run(2000);
      expect(segments()).toHaveLength(1);
    }));

  test("a damaged log is kept under another name, and the successor's replica stands in", () =>
    play((hive, machine) => {
      const [manager, member] = start(hive, 2);
      call(member, "increment", "count");
      const segment = `${hive.logFolder}/${segmentsIn(hive)[0]}`;
      const { bytes, size } = machine.files.find(segment);
      bytes[100] ^= 1;
      const damaged = Buffer.from(bytes.subarray(0, size));
      hive.expectedErrors.add("ERR_CORRUPT");
      manager.process.kill();
      hive.until("the damage is not reported", () => member.errors.length > 0);
      expect(call(member, "increment", "count")).toBe(2);
      expect(member.errors.map(({ message }) => message)).toEqual([expect.stringMatching(/log-1\..* .*\.damaged-2/)]);
      call(member, "close");
      expect(readCold(hive, "count")).toBe(2);
      expect(machine.files.find(`${segment}.damaged-2`).bytes.subarray(0, size)).toEqual(damaged);
    }));

  test("a destroyed store that is still open recovers from its base, which the next snapshot replaces", () =>
    play((hive, machine) => {
      const [member, destroyer] = start(hive, 2);
      call(member, "increment", "old");
      call(destroyer, "destroy");
      call(member, "increment", "new");
      machine.switchOff();
      expect(namesIn(machine, hive.folder)).toEqual(["store.hivemap"]);

      const [next] = start(hive, 1);
      expect(next.read((store) => store.entries())).toEqual([["new", 1]]);
      call(next, "close");
      expect(namesIn(machine, hive.folder)).toEqual(["store.db"]);
    }));

  test("a manager that has yet to see the base, and cannot look, does not take it for a stale one", () =>
    play((hive, machine) => {
      const [destroyer, member] = start(hive, 2);
      hive.expectedErrors.add("ERR_IO");
      machine.diskFault = (call, path) =>
        call === "stat" && path === hive.snapshot && !destroyer.process.alive && "EIO";
      destroyer.now(() => destroyer.destroy(() => destroyer.process.kill()));
      hive.until("the store is not destroyed", () => !destroyer.process.alive);
      call(member, "increment", "new");
      machine.run(1000);
      machine.switchOff();
      machine.heal();
      expect(readCold(hive, "new")).toBe(1);
    }));

  test("the log of a destroyed store does not outlast its base, though a sync of the folder failed", () =>
    play((hive, machine) => {
      const [last, destroyer] = start(hive, 2);
      call(destroyer, "destroy");
      call(last, "lock", "door", () => {});
      hive.expectedErrors.add("ERR_IO");
      machine.diskFault = (call) => call === "syncFolder" && !segmentsIn(hive).includes(segment) && "EIO";
      const segment = segmentsIn(hive).at(-1);
      const closing = begin(last, "close");
      hive.until("close() never ends", () => closing.settled);
      hive.losePower();
      machine.heal();
      hive.forgetHistory();
      expect(readCold(hive, "door")).toBe(null);
    }, 30));

  test("a base that a crash left beside a newer snapshot is ignored, and then removed", () =>
    play((hive, machine) => {
      const [member, destroyer] = start(hive, 2);
      call(destroyer, "destroy");
      call(member, "increment", "new");
      machine.trap(
        (_, call, path) => call === "exists" && path.endsWith("/base") && machine.files.find(hive.snapshot),
        () => machine.switchOff(),
      );
      begin(member, "flush");
      hive.until("no snapshot is written", () => !member.process.alive);
      expect(namesIn(machine, hive.logFolder)).toContain("base");

      const [next] = start(hive, 1);
      expect(next.read((store) => store.entries())).toEqual([["new", 1]]);
      call(next, "close");
      expect(namesIn(machine, hive.folder)).toEqual(["store.db"]);
    }));
});
