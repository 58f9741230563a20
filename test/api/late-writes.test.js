import { expect, test } from "vitest";
import { fakeClock, openStore } from "../support/index.js";

test("an expire made in time holds though its callback runs past the old deadline", async () => {
  const store = await openStore();
  let ttl = 100;
  do {
    store.set("k", 1, (ttl *= 2));
    await store.sync();
  } while (store.ttl("k") < ttl / 2);
  store.expire("k", 600_000);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ttl);
  await store.sync();
  expect(store.get("k")).toBe(1);
});

test("so it does where a faked Date jumps before the write is sent", async () => {
  const advance = fakeClock();
  const store = await openStore();
  store.set("k", 1, 60_000);
  await store.sync();
  store.expire("k", 600_000);
  advance(60_000);
  await store.sync();
  expect(store.get("k")).toBe(1);
});

test("a write under a TTL that is still pending ends with it, in whichever batch it comes", async () => {
  const store = await openStore();
  store.set("k", { a: 1 }, 200);
  store.set("k.b", 2);
  store.set("fills a batch", "x".repeat(100_000));
  const wasInTime = (store.set("k.c", 3), store.has("k.a"));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
  await store.sync();
  expect(store.get("k")).toEqual(wasInTime ? null : expect.not.objectContaining({ a: 1 }));
});
