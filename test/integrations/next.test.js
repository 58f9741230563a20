// The limits and faults of the Next.js handlers.
import { createCacheHandler, createUseCacheHandler } from "hivemap/next";
import { expect, test } from "vitest";
import { createGate, fakeClock, openStore, runNode, storageError, tempFolder } from "../support/index.js";

const data = (body) => ({ kind: "FETCH", data: { body }, revalidate: 60 });

async function start(options) {
  const store = await openStore({ maxBytes: 10_000_000, ...options });
  const Handler = createCacheHandler(store);
  const set = (key, ...tags) => new Handler({}).set(key, data(key), { fetchCache: true, tags });
  const has = async (key) => (await new Handler({}).get(key, { kind: "FETCH" })) !== null;
  return { store, set, has, handler: new Handler({}), parts: createUseCacheHandler(store) };
}

function part(body, more) {
  const timestamp = performance.timeOrigin + performance.now();
  return { value: new Response(body).body, tags: [], stale: 1, timestamp, expire: 3600, revalidate: 60, ...more };
}

test("the record of revalidations is bounded, and what it forgets stays expired", async () => {
  const advance = fakeClock();
  const { store, set, has, handler } = await start();
  await set("old", "first");
  await handler.revalidateTag("first");
  for (let round = 0; round < 24; round++) {
    advance(1);
    await handler.revalidateTag(Array.from({ length: 500 }, (_, n) => `${round} ${n}`));
    if (round === 20) await set("recent", "untouched");
  }
  const kept = Object.keys(store.view(["next:revalidations", "tags"]));
  expect(kept.length).toBeLessThanOrEqual(11_000);
  expect(kept).not.toContain("#first");
  expect([await has("old"), await has("recent")]).toEqual([false, true]);
});

test("the loss of that record brings nothing back, in a process that saw it or in a new one", async () => {
  const advance = fakeClock();
  const { store, set, has, handler } = await start();
  const later = () => new (createCacheHandler(store))({}).get("key", { kind: "FETCH" }).then(Boolean);
  for (const found of [() => has("key"), later]) {
    await set("key", "tag");
    expect(await has("key")).toBe(true);
    await handler.revalidateTag("tag");
    advance(1);
    store.delete(["next:revalidations"]);
    expect(await found()).toBe(false);
  }
});

test("entries last as long as Next.js allows and no longer than ttl, whatever the store's own default", async () => {
  const store = await openStore({ maxBytes: 10_000_000, ttl: 60_000 });
  const options = { ttl: 7_200_000, buildId: "b" };
  const handler = new (createCacheHandler(store, options))({});
  await handler.set("/hour", null, { cacheControl: { revalidate: 1, expire: 3600 } });
  await handler.set("/ever", null, { cacheControl: { revalidate: false } });
  await handler.revalidateTag("tag");
  const parts = createUseCacheHandler(store, options);
  for (const expire of [3600, 0, -1]) await parts.set(String(expire), Promise.resolve(part("text", { expire })));
  const hours = store.keys().map((key) => [key, Math.round(store.ttl([key]) / 3_600_000)]);
  expect(Object.fromEntries(hours)).toEqual({
    'next:"b":/hour': 1,
    'next:"b":/ever': 2,
    'next:"b"use:3600': 1,
    "next:revalidations": Infinity,
  });
});

test("a get waits for a pending set, and a render that fails leaves what was stored", async () => {
  const { parts } = await start();
  const read = async () => new Response((await parts.get("key", [])).value).text();
  const pending = createGate();
  const [, reading] = [parts.set("key", pending), read()];
  pending.open(part("whole"));
  expect(await reading).toBe("whole");
  await parts.set("key", Promise.reject(new Error("failed")));
  const value = new ReadableStream({ pull: (controller) => controller.error(new Error("cut")) });
  await parts.set("key", Promise.resolve(part("", { value })));
  expect(await read()).toBe("whole");
});

test("a fault of the store is reported and is a miss, but a revalidation that is lost rejects", async () => {
  const { store, set, has, handler } = await start({ maxValueBytes: 1000 });
  const codes = [];
  store.on("error", ({ code }) => codes.push(code));
  await set("x".repeat(2000));
  await store.close();
  expect([await has("key"), codes]).toEqual([false, ["ERR_TOO_LARGE", "ERR_CLOSED"]]);
  await expect(handler.revalidateTag("tag")).rejects.toThrow(storageError("ERR_CLOSED"));
});

test("a store without maxBytes gets one warning", async () => {
  const source = `
    const store = new (require("hivemap").Storage)("test", { path: process.argv[1] });
    for (const create of Object.values(require("hivemap/next"))) create(store);`;
  const { stderr } = await runNode(["-e", source, tempFolder()]);
  expect(stderr.match(/HIVEMAP_UNBOUNDED_CACHE.*Open it with maxBytes/g)).toHaveLength(1);
});
