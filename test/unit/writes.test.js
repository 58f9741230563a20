import { expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../dist/esm/platform/clock.js";
import { Storage } from "../../dist/esm/index.js";
import { State } from "../../dist/esm/replica/state.js";
import { systemRuntime } from "../../dist/esm/platform/runtime.js";

test("a write keeps its value when it finds the clock set back before the first join", () => {
  let now = 10_000;
  const runtime = { ...systemRuntime(), clock: { ...systemClock, now: () => now } };
  const backend = { runtime, open: () => ({ close: async () => {} }) };
  const store = new Storage("app", { backend, maxSize: 10 });
  const replica = Storage.replicaOf(store);
  onTestFinished(() => replica.stop());
  replica.restore(Object.assign(new State(), { time: now }));
  store.set("user", { name: "Ann" });
  store.set("user.age", 7);

  now -= 1000;
  store.set("token", "t0", 60_000);
  expect(store.get("token")).toBe("t0");
});
