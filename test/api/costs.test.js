// What calls may cost, checked by the size of the heap or by counting steps.
import { Storage } from "hivemap";
import { describe, expect, test } from "vitest";
import { openStore, runProgram } from "../support/index.js";

/** Runs `body` in a new process with a synced `store`, and gives what it returns. `held()` is the memory in use. */
async function measure(body, { options = {}, heapMiB = 1024 } = {}) {
  const source = `
    import { Storage } from "hivemap";
    const store = new Storage("s", { timeout: 120_000, ...${JSON.stringify(options)} });
    await store.sync();
    const heldNow = () => (gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
    // Buffers are freed a moment after the collection that finds them dead.
    const held = async () => (gc(), await new Promise((resolve) => setTimeout(resolve, 20)), heldNow());
    const record = (id) => ({
      id, name: "user " + id, email: "u" + id + "@mail.test", active: true, tags: ["red", "new"], geo: { x: id % 90, y: 7 },
    });
    console.log(JSON.stringify(await (async () => { ${body} })()));
    await store.close();
  `;
  const env = { NODE_OPTIONS: `--expose-gc --max-old-space-size=${heapMiB}` };
  const { code, stdout, stderr } = await runProgram(source, { env });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return JSON.parse(stdout);
}

test("a path of millions of segments is refused within a small heap", async () => {
  const body = `
    const pieces = ["a.", ".", "[0]", "[]", '[""]', "a]", "a[", '["a.', "['\\\\\\n.a.a']"];
    const paths = [...pieces.map((piece) => () => "a[0]" + piece.repeat(16e6 / piece.length)), () => new Array(2 ** 30)];
    const codes = [];
    for (const path of paths) codes.push(await store.increment(path()).catch((error) => error.code));
    return codes;
  `;
  expect(await measure(body, { heapMiB: 80 })).toEqual(Array(10).fill("ERR_INVALID_PATH"));
});

test("nothing holds on to the string that a key was cut from", async () => {
  const uses = [
    "store.has(key + '[0]')",
    "store.set([key], 1)",
    "store.set(key, 1, 1e6), await store.sync(), store.get(key), store.view(key)",
    "store.set(['parent', key], 1, 1e6), store.get(['parent', key])",
    "store.set('value' + i, { key }), store.get('value' + i)",
    "store.set('tagged' + i, 1, { tags: [key] })",
    "store.keys(key), store.clear(key), store.invalidate(key), store.publish(key, 1)",
    "await store.increment(key + '!'), await store.update(key, () => 1)",
    "await store.getOrSet(key, () => 1, { tags: [key] }), await store.lock(key, () => {})",
    "store.watch(key, () => {}), store.subscribe(key, () => {})",
  ];
  const body = `
    const holders = [];
    for (const [n, use] of [${uses.map((use) => `async (key, i) => (${use})`)}].entries()) {
      const before = await held();
      // Not awaited one by one, so that the writes among them are still pending below.
      const calls = Array.from({ length: 20 }, (_, i) => use((n + "-" + i + "x".repeat(1e6)).slice(0, 32), i));
      if (!String(use).includes("await") && heldNow() - before > 8e6) holders.push("pending: " + use);
      await Promise.all(calls.splice(0));
      await store.sync();
      if ((await held()) - before > 8e6) holders.push(String(use));
    }
    return holders;
  `;
  expect(await measure(body, { options: { maxSize: 1000 } })).toEqual([]);
});

test("a key does not hold on to the others of its batch", async () => {
  const body = `
    const before = await held();
    for (let i = 0; i < 4000; i++) {
      store.set("a survivor with a long key " + i, 1);
      store.publish("x".repeat(5000) + i, 1);
    }
    await store.sync();
    await held();
    return process.memoryUsage().heapUsed - before;
  `;
  expect(await measure(body)).toBeLessThan(5e6);
});

test.each([
  ["children of one entry", "['users', id]"],
  ["entries", "'user:' + id"],
  ["one path", "'users'"],
])("concurrent misses of %s take steps in proportion", async (_, path) => {
  const body = `
    // V8 counts how often each block of code runs, in what is compiled from now on.
    const session = new (await import("node:inspector/promises")).Session();
    session.connect();
    await session.post("Profiler.enable");
    await session.post("Profiler.startPreciseCoverage", { callCount: true, detailed: true });
    const steps = [];
    for (const count of [300, 3000]) {
      await Promise.all(Array.from({ length: count }, (_, id) => store.getOrSet(${path}, async () => id)));
      store.clear();
      await store.sync();
      const { result } = await session.post("Profiler.takePreciseCoverage");
      const blocks = result.filter(({ url }) => url.includes("/dist/")).flatMap((script) => script.functions);
      steps.push(blocks.flatMap(({ ranges }) => ranges).reduce((sum, { count }) => sum + count, 0));
    }
    return steps[1] / steps[0];
  `;
  const growth = await measure(body, { options: { maxSize: 10_000 } });
  expect(growth).toBeGreaterThan(3);
  expect(growth).toBeLessThan(15);
});

describe("a synchronous loop of writes", () => {
  const flood = (write) => `
    const before = heldNow();
    let count = 0;
    try {
      for (;; count++) ${write};
    } catch ({ code }) {
      // A read makes the drafts of all that is pending.
      const size = store.size();
      const bytes = heldNow() - before;
      await store.sync();
      return { code, count, bytes, lost: size - store.size() };
    }
  `;

  test("is refused before a small heap is full, and loses nothing", async () => {
    const result = await measure(flood("store.set('k' + count, count)"), { heapMiB: 96 });
    expect(result).toMatchObject({ code: "ERR_BACKPRESSURE", lost: 0 });
    expect(result.count).toBeGreaterThan(200_000);
  });

  test.each([
    "store.set('session:0123456789abcdef' + count, count, 1e6), store.size()",
    "store.set(['k' + count, 'field'], count), store.size()",
    "store.set('k' + count, count, { tags: ['t' + count] }), store.size()",
  ])("holds about maxPendingBytes: %s", async (write) => {
    const { code, bytes } = await measure(flood(write), { options: { maxPendingBytes: 5e6 } });
    expect(code).toBe("ERR_BACKPRESSURE");
    expect(bytes / 5e6).toBeGreaterThan(0.5);
    expect(bytes / 5e6).toBeLessThan(2);
  });

  test("is read back the same, however much is pending", async () => {
    const store = await openStore();
    const model = new Map();
    const steps = [
      (key, i) => (store.set(key, { i }), model.set(key, { i })),
      (key, i) => (store.set([key, "more"], i), model.set(key, { ...model.get(key), more: i })),
      (key, i) => (store.set(key, { i }, { tags: ["t"] }), model.set(key, { i })),
      (key, i) => (store.set(key, { i }, 1e6), model.set(key, { i })),
      (key) => expect(store.delete(key)).toBe(model.delete(key)),
      (key) => expect(store.get(key)).toEqual(model.get(key) ?? null),
    ];
    for (let i = 0, dice = 1; i < 12_000; i++) {
      dice = (Math.imul(dice, 1664525) + 1013904223) >>> 0;
      steps[(dice >>> 8) % steps.length](`k${dice >>> 20}`, i);
      if (i % 5000 !== 0) continue;
      store.clear("k1");
      for (const key of model.keys()) if (key.startsWith("k1")) model.delete(key);
    }
    for (const commit of [() => {}, () => store.increment("n").then(() => store.delete("n")), () => store.sync()]) {
      await commit();
      expect([store.size(), new Map(store.entries("k"))]).toEqual([model.size, model]);
    }
    expect(store.stats().pendingBytes).toBe(0);
  });
});

describe("decoded values", () => {
  test.each([
    ["get", "store.get('user:' + id)"],
    ["view of a path", "store.view('user:' + id + '.geo')"],
    ["values", "id === 0 && store.values()"],
  ])("records that are each read once by %s stay near the size of a Map", async (_, read) => {
    const body = `
      const ids = Array.from({ length: 40_000 }, (_, id) => id);
      const start = await held();
      const map = new Map(ids.map((id) => ["user:" + id, record(id)]));
      const before = await held();
      for (const id of ids) store.set("user:" + id, record(id));
      await store.flush();
      for (const id of ids) ${read};
      return { ratio: ((await held()) - before) / (before - start), missing: map.size - store.size() };
    `;
    const { ratio, missing } = await measure(body);
    expect(missing).toBe(0);
    expect(ratio).toBeLessThan(1.3);
  });

  test.each([
    ["small", 2000, 2000],
    ["large", 400, 10_000],
  ])("past the budget, a %s one is kept while it is in use, and no longer", async (_, count, length) => {
    const store = await openStore();
    for (let i = 0; i < count; i++) store.set(`k${i}`, ["x".repeat(length)]);
    await store.sync();
    const first = store.view("k0");
    expect(store.view("k0")).toBe(first);
    for (let i = 0; i < 20 * count; i++) store.view(`k${i % count}`);
    const hot = `k${count - 1}`;
    for (let i = 0; i < 200; i++) store.view(hot);
    const kept = store.view(hot);

    const { decoded } = Storage.replicaOf(store);
    for (let period = 0; period < 3; period++) {
      decoded.tick(30_000);
      expect(store.view(hot)).toBe(kept);
    }
    expect(store.view("k0")).not.toBe(first);
    expect(store.view("k0")).toEqual(first);
  });
});
