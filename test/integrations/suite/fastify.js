import { expect, test } from "vitest";
import { until } from "../../support/index.js";
import { awkwardKeys, startServers } from "./servers.js";
import { browser, defineEdit, HOUR_MS, overlappingRequests, timeLeft } from "./sessions.js";

async function serveSessions(store, { merge }, { require, state }) {
  const { SessionStore } = require("hivemap/fastify");
  const app = require("fastify")();
  app.register(require("@fastify/cookie"));
  app.register(require("@fastify/session"), {
    store: new SessionStore(store, { merge }),
    secret: "a secret of thirty-two characters",
    cookie: { secure: false, maxAge: 3_600_000 },
    saveUninitialized: false,
  });
  app.get("/edit", (request) => state.edit(request));
  app.get("/count", async ({ session }) => (session.count = (session.count ?? 0) + 1));
  app.get("/logout", (request) => request.session.destroy().then(() => 0));
  await app.ready();
  state.server.on("request", app.routing);
}

async function serveLimits(store, options, { require, state }) {
  const app = require("fastify")();
  state.Store = require("hivemap/fastify").rateLimitStore(store);
  await app.register(require("@fastify/rate-limit"), { max: 20, timeWindow: "1 hour", store: state.Store, ...options });
  for (const url of ["/", "/other"]) app.get(url, async () => "ok");
  for (const url of ["/login", "/reset"]) app.get(url, { config: { rateLimit: { max: 3 } } }, async () => "ok");
  await app.ready();
  state.server.on("request", app.routing);
}

async function hit(worker, path = "/") {
  const response = await fetch(worker.url + path);
  await response.text();
  return { status: response.status, reset: Number(response.headers.get("x-ratelimit-reset")) };
}

export function fastify(environment) {
  async function startSessions(options) {
    const started = await startServers(environment, 2, serveSessions, options);
    await started.hive.all(defineEdit);
    return started;
  }

  overlappingRequests(startSessions);

  test("each request sees the last one's session and nothing else, without express-session", async () => {
    const { workers } = await startSessions({});
    const visit = browser();
    for (let n = 1; n <= 20; n++) expect(await visit(workers[n % 2], "/count")).toBe(n);
    expect(await timeLeft(workers[0])).toBeCloseTo(HOUR_MS, -5);
    const fields = await workers[1].run(async (store) => (await store.sync(), store.values().map(Object.keys)));
    expect(fields).toEqual([["cookie", "count"]]);
    const files = await workers[0].run((store, _, { require }) => Object.keys(require.cache));
    expect(files.filter((file) => file.includes("express-session"))).toEqual([]);

    await visit(workers[0], "/edit?set={}&ms=100");
    await until(async () => (await timeLeft(workers[1])) === null);
  });

  test("the limit of the application, and that of each route, is exact across workers", async () => {
    const { workers } = await startServers(environment, 3, serveLimits, {});
    async function admitted(...paths) {
      const all = await Promise.all(Array.from({ length: 40 }, (_, n) => hit(workers[n % 3], paths[n % paths.length])));
      expect(all.filter(({ status }) => status !== 200 && status !== 429)).toEqual([]);
      for (const { reset } of all) expect(reset).toBeCloseTo(3600, -2);
      return all.filter(({ status }) => status === 200).length;
    }
    expect([await admitted("/login"), await admitted("/", "/other"), await admitted("/reset")]).toEqual([3, 20, 3]);
  });

  test("the rate limit's store reads, refunds, prolongs and backs off", async () => {
    const { workers } = await startServers(environment, 2, serveLimits, {});
    let turn = 0;
    const call = (limit, method, key = "client") =>
      workers[turn++ % 2].run(
        (store, { limit, method, key }, { state }) =>
          new Promise((resolve, reject) => {
            const limiter = new state.Store({}).child({ timeWindow: 3_600_000, max: 1, ...limit });
            const done = (error, result) => (error ? reject(error) : resolve(result));
            limiter[method](key, done, 7_200_000, 1);
          }).then(({ current, ttl }) => [current, Math.round(ttl / 3_600_000)]),
        { limit, method, key },
      );
    async function calls(limit, ...methods) {
      const results = [];
      for (const method of methods) results.push((await call(limit, method, JSON.stringify(limit))).join());
      return results.join(" ");
    }
    expect(await calls({}, "read", "decr", "incr", "incr", "decr", "read")).toBe("0,0 0,0 1,1 2,1 1,1 1,1");
    const backoff = { exponentialBackoff: true };
    expect(await calls(backoff, "incr", "incr", "incr", "incr", "read")).toBe("1,1 2,1 3,2 4,4 4,4");
    for (let n = 0; n < 40; n++) await call(backoff, "incr", JSON.stringify(backoff));
    expect(await call(backoff, "read", JSON.stringify(backoff))).toEqual([
      44,
      expect.toSatisfy((hours) => hours > 1e6),
    ]);

    // With a window that a function gives: the second hit's is an hour longer.
    const route = { routeInfo: { method: "GET", url: "/x" }, continueExceeding: true };
    await call(route, "incr");
    await call({ ...route, timeWindow: null }, "incr");
    expect(await call(route, "read")).toEqual([2, 2]);
    for (const key of awkwardKeys) expect(await call({}, "incr", key)).toEqual([1, 1]);
  });
}
