import { expect, test } from "vitest";
import { createHive } from "../support/index.js";

test("with the manager frozen, each adapter reads what another process has just written", async () => {
  const hive = await createHive(undefined, { maxBytes: 1_000_000 });
  const [manager, ...workers] = await hive.start(3);
  await hive.all((storage, _, { require, state }) => {
    const { promisify } = require("node:util");
    const sessions = new (require("hivemap/express-session").SessionStore)(storage);
    const keyv = new (require("hivemap/keyv").KeyvStore)(storage);
    const items = require("hivemap/unstorage").default({ storage });
    const limits = new (require("hivemap/express-rate-limit").RateLimitStore)(storage);
    const pages = new (require("hivemap/next").createCacheHandler(storage))({});
    const [load, save] = [sessions.get, sessions.set].map((method) => promisify(method).bind(sessions));
    state.step = async (n) => {
      const found = [load("id"), keyv.get("key"), items.getItem("key"), limits.get("key"), pages.get("key")];
      const [session, value, item, hits, page] = await Promise.all(found);
      await save("id", Object.assign(session ?? { cookie: {} }, { n }));
      await Promise.all([
        keyv.set("key", n),
        items.setItem("key", n),
        limits.increment("key"),
        pages.set("key", { n }),
      ]);
      return [value, item, hits?.totalHits, page?.value.n];
    };
    state.session = async () => (await load("id")).n;
  });
  const step = (n) => workers[n % 2].run((store, n, { state }) => state.step(n), n);
  await step(1);
  const { term } = await manager.call("stats");
  manager.freeze();
  for (let n = 2; n <= 5; n++) {
    expect(await workers[n % 2].run((store, _, { state }) => state.session())).toBe(n - 1);
    expect(await step(n)).toEqual(Array(4).fill(n - 1));
  }
  // Nobody waited for a takeover.
  expect((await workers[0].call("stats")).term).toBe(term);
});
