// Races that chance is slow to find, told step by step. Each has a mutation that it must catch.

import { MAX_LOG_BYTES } from "../builds.js";
import { TurnPromise } from "../machine/microtasks.js";
import { begin, call, failOnce, finish, readCold, segmentsIn, start } from "../script.js";
import { remove } from "./removal.js";
import { furnish } from "./setting.js";

function expect({ machine }, found, expected, what) {
  if (found !== expected) machine.fail(`story: ${what} is ${found}, and should be ${expected}`);
}

/** Holds a process just before a call, until `meanwhile` has returned. */
function holdAt({ machine }, matches, meanwhile) {
  machine.trap(matches, (process) => {
    process.frozen = true;
    meanwhile();
    process.thaw();
  });
}

const STORIES = {
  /** A manager is about to publish a snapshot, and wakes when its successor has published a later one. */
  "late-snapshot"(hive) {
    const [manager, member] = start(hive, 2, { timeout: 30_000 });
    call(manager, "increment", "count");
    holdAt(
      hive,
      (_, step, path) => step === "rename" && path === hive.snapshot,
      () => {
        call(member, "increment", "count");
        call(member, "flush");
      },
    );
    begin(manager, "flush");
    hive.until("the manager is not replaced", () => member.store.isManager && !manager.process.frozen);
    hive.machine.run(20);
    // A copy of the snapshot is a backup.
    hive.machine.switchOff();
    hive.machine.files.unlink(hive.logFolder);
    hive.forgetHistory();
    expect(hive, readCold(hive, "count"), 2, "the count");
  },

  /** A newcomer is about to make the segment of a closed store, and wakes when that is long gone. */
  "late-segment"(hive) {
    const [first] = start(hive, 1);
    call(first, "increment", "count");
    call(first, "close");
    holdAt(
      hive,
      (_, step, path) => step === "create" && path.includes("draft-"),
      () => {
        const [other] = start(hive, 1);
        call(other, "increment", "count");
        call(other, "flush");
      },
    );
    expect(hive, call(hive.join(), "increment", "count"), 3, "the count");
  },

  /** A process is about to create the store, and wakes when another has created and destroyed it. */
  "late-creator"(hive) {
    let stayer;
    // The draft of its snapshot, which comes after that of its segment.
    let drafts = 0;
    holdAt(
      hive,
      (_, step, path) => step === "create" && path.includes("draft-") && ++drafts === 2,
      () => {
        [stayer] = start(hive, 1);
        call(start(hive, 1)[0], "destroy");
        call(stayer, "increment", "count");
      },
    );
    expect(hive, call(hive.join(), "increment", "count"), 2, "the count");
    expect(hive, call(stayer, "increment", "count"), 3, "the count");
  },

  /** The last member of a destroyed store is removing it when a newcomer arrives, writes and dies. */
  "late-removal"(hive) {
    const [last] = start(hive, 1);
    holdAt(
      hive,
      (process, step, path) =>
        process === last.process &&
        step === "rename" &&
        path.endsWith("/removed") &&
        !hive.machine.files.find(hive.snapshot),
      () => {
        hive.forgetHistory();
        const newcomer = hive.join();
        call(newcomer, "increment", "count");
        newcomer.process.kill();
      },
    );
    call(last, "destroy");
    expect(hive, readCold(hive, "count"), 1, "the count");
  },

  /** The manager has decided to suspend a holder, whose renewal then gets into the log first. */
  "late-suspension"(hive) {
    const [manager, holder] = start(hive, 2, { timeout: 30_000 });
    const hold = (context) => (hive.locks.enter(holder.process, context), new TurnPromise(() => {}));
    begin(holder, "lock", "door", hold);
    hive.machine.run(200);
    holder.process.frozen = true;
    let signal;
    const since = hive.machine.now;
    holdAt(
      hive,
      (process, step) => process === manager.process && step === "append" && hive.machine.now > since + 7000,
      () => {
        holder.process.thaw();
        begin(holder, "lock", "gate", (context) => ((signal = context.signal), new TurnPromise(() => {})));
        hive.until("the lock is not granted", () => signal);
      },
    );
    hive.until("the manager suspends nobody", () => signal);
    hive.machine.run(300);
    expect(hive, signal.aborted, false, "the signal of a lock that was just renewed");
  },

  /** One process's fsync fails, and another's then succeeds without the data. */
  "failed-fsync"(hive) {
    const [manager] = start(hive, 1);
    const [first, second] = start(hive, 2, { fsync: "always", timeout: 30_000 });
    manager.process.freeze(1000);
    failOnce(hive, (step, path) => step === "sync" && path.includes("log-"));
    begin(first, "increment", "count");
    hive.until("the failure is not reported", () => first.errors.length > 0);
    hive.machine.run(0.01);
    first.process.kill();
    call(second, "increment", "count");
    hive.losePower();
    expect(hive, readCold(hive, "count"), 2, "the count");
  },

  /** The log is removed under a member while the manager is frozen, and all die after its next write. */
  "removed-segment"(hive) {
    const [manager, member] = start(hive, 2, { timeout: 30_000 });
    manager.process.freeze(1000);
    for (const name of segmentsIn(hive)) remove(hive.machine, `${hive.logFolder}/${name}`);
    hive.machine.run(2);
    call(member, "increment", "count");
    expect(hive, readCold(hive, "count"), 1, "the count");
  },

  /** A member has found its segment gone, and wakes when the manager has sealed that and saved the store again. */
  "late-look"(hive) {
    const [manager, member] = start(hive, 2, { timeout: 30_000 });
    for (const name of segmentsIn(hive)) remove(hive.machine, `${hive.logFolder}/${name}`);
    holdAt(
      hive,
      (process, step, path) => process === member.process && step === "exists" && path.includes("log-"),
      () => call(manager, "flush"),
    );
    hive.machine.run(2);
    expect(hive, call(member, "increment", "count"), 1, "the count");
  },

  /** A writer never pauses while no snapshot is written. */
  "full-log"(hive) {
    const [manager, writer] = start(hive, 2, { timeout: 30_000 });
    manager.process.freeze(2000);
    for (let n = 0; n < 100; n++) writer.after(n, (store) => store.set("key", "x".repeat(300)));
    hive.machine.run(200);
    const bytes = segmentsIn(hive).reduce(
      (sum, name) => sum + hive.machine.files.find(`${hive.logFolder}/${name}`).size,
      0,
    );
    expect(
      hive,
      bytes > MAX_LOG_BYTES && bytes < MAX_LOG_BYTES + 2000,
      true,
      `the log's ${bytes} bytes being at the bound`,
    );
    finish(hive, begin(writer, "sync"));
  },
};

export const stories = Object.fromEntries(
  Object.entries(STORIES).map(([name, story]) => [
    name,
    (machine) => {
      const hive = furnish(machine, { gcInterval: 120_000, timeout: 10_000 });
      // A process that is held stays on the stack, and so would any that had lost the CPU before it.
      machine.preemption = 0;
      try {
        story(hive);
      } catch (error) {
        machine.fail(`story: ${error.message}`);
      }
    },
  ]),
);
