import { expect, test } from "vitest";
import { Kind, operation } from "../../dist/esm/replica/operation.js";
import { Outbox } from "../../dist/esm/replica/outbox.js";
import { Watchdog } from "../../dist/esm/replica/watchdog.js";

const TICK_MS = 100;
const TIMEOUT_MS = 1000;

/** The running time at which a call that is never answered rejects, if it does within a minute. */
function rejectedAfter(eachTick) {
  const outbox = new Outbox();
  const watchdog = new Watchdog(outbox, { keepAlive() {} }, TICK_MS, TIMEOUT_MS, () => {});
  let code;
  const call = watchdog.call(undefined, (error) => (code = error.code));
  outbox.add(operation(Kind.Increment, ["n"], 1), call);
  for (let ms = TICK_MS; ms <= 60_000; ms += TICK_MS) {
    eachTick(watchdog);
    watchdog.tick(TICK_MS);
    if (code) return [code, ms];
  }
}

test("a call times out when nothing moves", () => {
  expect(rejectedAfter(() => {})).toEqual(["ERR_TIMEOUT", TIMEOUT_MS + TICK_MS]);
});

test("a log that moves only for others puts the timeout off, but not for ever", () => {
  expect(rejectedAfter((watchdog) => watchdog.moved())).toEqual(["ERR_TIMEOUT", 6 * TIMEOUT_MS + TICK_MS]);
});

test("a call waits as long as the work before it advances", () => {
  expect(rejectedAfter((watchdog) => watchdog.progressed())).toBeUndefined();
});
