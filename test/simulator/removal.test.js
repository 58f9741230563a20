import { describe, expect, test } from "vitest";
import { remove } from "./scenarios/removal.js";
import { play } from "./play.js";
import { call, readCold, start } from "./script.js";

describe("a newcomer that starts before the manager has noticed", () => {
  test.each([
    ["the store's first", false],
    ["one that lists the members", true],
  ])("stands back if only the log is gone, and the snapshot is %s", (_, flush) =>
    play((hive, machine) => {
      const [manager] = start(hive, 2);
      call(manager, "increment", "count");
      if (flush) call(manager, "flush");
      call(manager, "increment", "count");
      remove(machine, hive.logFolder);
      expect(call(hive.join(), "increment", "count")).toBe(3);
      expect(readCold(hive, "count")).toBe(3);
    }),
  );

  test("is given the members' entries if the whole folder is gone, and they report it", () =>
    play((hive, machine) => {
      const [manager] = start(hive, 2);
      call(manager, "increment", "old");
      remove(machine, hive.folder);
      hive.lostOrigin = machine.build.Storage.replicaOf(manager.store).state.origin;
      hive.forgetHistory();
      hive.expectedErrors.add("ERR_CORRUPT");
      call(hive.join(), "increment", "new");
      machine.run(1000);
      hive.verify();
      expect(manager.errors).toEqual([expect.objectContaining({ message: expect.stringMatching(/put back/) })]);
      expect(hive.members.map((each) => each.read((store) => [store.get("old"), store.get("new")]))).toEqual(
        Array(3).fill([1, 1]),
      );
      expect(readCold(hive, "old")).toBe(1);
    }));

  test.each([
    ["that lists it", "flush"],
    ["from an earlier run", "close"],
  ])("is one store with a member that was frozen meanwhile, given a snapshot %s", (_, method) =>
    play((hive, machine) => {
      const [first] = start(hive, 1);
      call(first, "increment", "count");
      const survivors = method === "flush" ? start(hive, 1) : [];
      call(first, method);
      // A new term, which the snapshot knows nothing of.
      first.process.kill();
      const member = survivors[0] ?? hive.join();
      call(member, "increment", "count");

      member.process.freeze(2000);
      remove(machine, hive.logFolder);
      hive.forgetHistory();
      hive.expectedErrors.add("ERR_CORRUPT");
      const newcomer = hive.join();
      for (let n = 0; n < 10; n++) call(newcomer, "increment", "other");
      hive.verify();
      expect(member.read((store) => store.entries())).toEqual(newcomer.read((store) => store.entries()));
    }),
  );
});
