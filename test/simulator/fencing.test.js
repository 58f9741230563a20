import { describe, expect, test } from "vitest";
import { TurnPromise } from "./machine/microtasks.js";
import { play } from "./play.js";
import { begin, call, failOnce, readCold, start } from "./script.js";

const termOf = (member) => member.read((store) => store.stats().term);

describe("a manager that freezes until it is replaced", () => {
  test.each([
    ["before an append", "append"],
    ["in the middle of one", "appending"],
    ["before it reads its record back", "read"],
    ["before the broadcast", "send"],
  ])("%s holds nobody up, and has its own call applied once", (_, step) =>
    play((hive, machine) => {
      const [manager, member] = start(hive, 2);
      let waitedMs;
      machine.run(100);
      machine.trap(
        (process, call) => process === manager.process && call === step,
        (process) => {
          const since = machine.now;
          member.after(0, (store) => store.increment("count", 10).then(() => (waitedMs = machine.now - since)));
          process.freeze(6000);
        },
      );
      call(manager, "increment", "count", 1);
      machine.run(100);
      expect(waitedMs).toBeLessThan(1);
      expect(hive.manager).toBe(member);
      hive.verify();
      expect(readCold(hive, "count")).toBe(11);
    }),
  );
});

test("a candidate that freezes before it claims a term, until that term is long past, deposes nobody", () =>
  play((hive, machine) => {
    const [manager] = start(hive, 3);
    let late;
    machine.trap(
      (_, call) => call === "link",
      (process) => {
        late = process;
        machine.scheduler.after(100, () => (hive.manager.process.kill(), hive.join()));
        process.freeze(1000);
      },
    );
    manager.process.kill();
    machine.run(2000);
    hive.verify();
    expect([hive.manager.process === late, termOf(hive.manager)]).toEqual([false, 3]);
  }));

test("a member that freezes deposes nobody, and has lost its lock when it wakes", () =>
  play((hive, machine) => {
    const [manager, holder] = start(hive, 2);
    let signal;
    begin(holder, "lock", "door", (context) => ((signal = context.signal), new TurnPromise(() => {})));
    hive.until("the lock is not granted", () => signal);
    const frozenAt = machine.now;
    holder.process.freeze(20_000);
    const waitedMs = call(manager, "lock", "door", () => machine.now - frozenAt);
    expect(waitedMs).toBeGreaterThan(7000);
    expect(waitedMs).toBeLessThan(9000);
    machine.run(20_000);
    expect(signal.aborted).toBe(true);
    expect([hive.manager, termOf(manager)]).toEqual([manager, 1]);
  }));

test("a guest, which deposes nobody, does not wait for the seat that it could not remove itself", () =>
  play((hive, machine) => {
    start(hive, 1);
    machine.switchOff();
    hive.expectedErrors.add("ERR_IO");
    machine.diskFault = (call) => call === "remove" && "EIO";
    const guest = hive.join({ guest: true });
    hive.until("the failure is not reported", () => guest.errors.length > 0);
    machine.heal();
    expect(call(guest, "increment", "count")).toBe(1);
  }));

describe("terms go on from the snapshot's, and what is written in them lasts", () => {
  function closeInTermThree(hive) {
    for (let n = 0; n < 2; n++) start(hive, 1)[0].process.kill();
    const [last] = start(hive, 1);
    call(last, "close");
    last.process.kill();
  }

  function expectToLast(hive, member) {
    call(member, "increment", "count");
    call(member, "sync");
    expect(termOf(member)).toBe(4);
    expect(readCold(hive, "count")).toBe(1);
  }

  test("when the first read of it fails", () =>
    play((hive) => {
      closeInTermThree(hive);
      failOnce(hive, (call, path) => call === "read" && path === hive.snapshot);
      const member = hive.join();
      hive.until("it never gets in", () => member.store.connected);
      expectToLast(hive, member);
    }));

  test("when it is written while a candidate is frozen", () =>
    play((hive, machine) => {
      machine.trap(
        (_, call, path) => call === "mkdir" && path.includes("seat-1-"),
        (process) => {
          machine.scheduler.after(1, () => {
            closeInTermThree(hive);
            // As another newcomer would, before it stands.
            machine.spawn().host.disk.makeFolder(hive.logFolder, true);
          });
          process.freeze(1000);
        },
      );
      expectToLast(hive, hive.join());
    }));
});
