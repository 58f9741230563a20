// The handlers by themselves, so that they are tried on every backend. test/runtimes has them under Next.js.
import { expect, test } from "vitest";
import { createHive, until } from "../../support/index.js";

function define(store, _, { require, state }) {
  const { createCacheHandler, createUseCacheHandler } = require("hivemap/next");
  const Handler = createCacheHandler(store, { buildId: "build" });
  state.pages = new Handler({});
  state.parts = createUseCacheHandler(store, { buildId: "build" });
  state.setPart = (key, text, tags) => {
    const timestamp = performance.timeOrigin + performance.now();
    const entry = { value: new Response(text).body, tags, stale: 1, timestamp, expire: 3600, revalidate: 60 };
    return state.parts.set(key, Promise.resolve(entry));
  };
  state.getPart = async (...args) => {
    const entry = await state.parts.get(...args);
    return entry && `${await new Response(entry.value).text()} ${entry.revalidate}`;
  };
  for (const name of ["get", "set", "revalidateTag"]) state[name] = (...args) => state.pages[name](...args);
}

const page = (tags) => ({
  kind: "APP_PAGE",
  html: "<p>",
  rscData: Buffer.from([0, 255]),
  segmentData: new Map([["/_tree", Buffer.from([1])]]),
  headers: { "x-next-cache-tags": tags },
});

export function nextHandlers(environment) {
  async function start() {
    const hive = await createHive(environment, { maxBytes: 10_000_000 });
    const workers = await hive.start(2);
    await hive.all(define);
    return workers.map(
      (worker) =>
        (...call) =>
          worker.run((store, [name, ...args], { state }) => state[name](...args), call),
    );
  }

  test("a page keeps its types and its lifetime, until a tag of its own is revalidated elsewhere", async () => {
    const [a, b] = await start();
    const cacheControl = { revalidate: 60, expire: 3600 };
    await a("set", "/a.b", page("_N_T_/a.b,7"), { cacheControl });
    await b("revalidateTag", ["other", "__proto__"]);
    const lastModified = expect.closeTo(Date.now(), -5);
    expect(await b("get", "/a.b")).toEqual({ value: page("_N_T_/a.b,7"), cacheControl, lastModified });
    await b("revalidateTag", "7");
    expect(await a("get", "/a.b")).toBe(null);
  });

  test("a revalidation that comes during a render ends what that render stores", async () => {
    const [a, b] = await start();
    await a("get", "/slow");
    await b("revalidateTag", "news");
    await a("set", "/slow", page("news"));
    expect(await b("get", "/slow")).toBe(null);
  });

  test("a part is stale for as long as a revalidation allows, and a later one gives it no longer", async () => {
    const [a, b] = await start();
    await a("setPart", "key", "text", ["news"]);
    expect(await b("getPart", "key", ["path"])).toBe("text 60");
    await b("revalidateTag", "news", { expire: 3600 });
    expect(await a("getPart", "key")).toBe("text -1");
    await b("revalidateTag", "path");
    expect(await a("getPart", "key", ["path"])).toBe(undefined);
    await b("revalidateTag", "news", { expire: 0.1 });
    await a("revalidateTag", "news", { expire: 3600 });
    await until(async () => (await a("getPart", "key")) === undefined);
    await a("revalidateTag", "news", {});
    expect(await b("getPart", "key")).toBe(undefined);
  });
}
