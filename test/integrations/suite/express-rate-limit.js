import { expect, test } from "vitest";
import { until } from "../../support/index.js";
import { awkwardKeys, startServers } from "./servers.js";

const HOUR_MS = 3_600_000;

function serve(store, options, { require, state }) {
  const { RateLimitStore } = require("hivemap/express-rate-limit");
  // Version 6 has only a default export, and `max` and `current` for `limit` and `used`.
  const library = require("express-rate-limit");
  const rateLimit = ({ limit, ...rest }) => (library.rateLimit ?? library)({ max: limit, ...rest });
  state.limits = new RateLimitStore(store);
  const app = require("express")();
  const logins = new RateLimitStore(store, { prefix: "login:" });
  app.get("/login", rateLimit({ ...options, limit: 1, store: logins }), (req, res) => res.end());
  app.use(rateLimit({ ...options, store: state.limits }));
  app.get("/", (req, res) => res.json({ used: req.rateLimit.current, ...req.rateLimit }));
  app.get("/fail", (req, res) => res.sendStatus(500));
  state.server.on("request", app);
}

async function hit(worker, path = "/") {
  const response = await fetch(worker.url + path);
  return { status: response.status, headers: response.headers, body: await response.text() };
}

function call(worker, method, key) {
  return worker.run((store, { method, key }, { state }) => state.limits[method](key), { method, key });
}

export function expressRateLimit(environment) {
  const start = (count, options) =>
    startServers(environment, count, serve, { windowMs: HOUR_MS, limit: 50, ...options });

  test("a limit of 50 admits exactly 50 across workers, and resetKey admits more", async () => {
    const { workers } = await start(3);
    const responses = await Promise.all(Array.from({ length: 150 }, (_, n) => hit(workers[n % 3])));
    const admitted = responses.filter(({ status }) => status === 200).map(({ body }) => JSON.parse(body).used);
    expect(admitted.sort((a, b) => a - b)).toEqual(Array.from({ length: 50 }, (_, n) => n + 1));
    expect(responses.filter(({ status }) => status === 429)).toHaveLength(100);

    await workers[0].kill();
    expect((await hit(workers[1])).status).toBe(429);
    await call(workers[1], "resetKey", "127.0.0.1");
    expect(JSON.parse((await hit(workers[2])).body).used).toBe(1);
  });

  test("every worker gives the reset time that the first hit set", async () => {
    const { workers } = await start(2, { limit: 1 });
    const before = Date.now();
    const resetAt = Date.parse(JSON.parse((await hit(workers[0])).body).resetTime);
    // The margins are for a backend with a clock of its own.
    expect(resetAt).toBeGreaterThan(before + HOUR_MS - 250);
    expect(resetAt).toBeLessThan(Date.now() + HOUR_MS + 250);
    await until(() => Date.now() > resetAt - HOUR_MS + 600);
    await call(workers[1], "decrement", "127.0.0.1");
    for (const method of ["increment", "get"]) {
      expect((await call(workers[1], method, "127.0.0.1")).resetTime.getTime()).toBeCloseTo(resetAt, -2.7);
    }
    expect(Number((await hit(workers[1])).headers.get("retry-after"))).toBeCloseTo(HOUR_MS / 1000, -2);
  });

  test("the count starts again when the window ends", async () => {
    const { workers } = await start(2, { windowMs: 300 });
    await call(workers[0], "increment", "client");
    await until(async () => (await call(workers[1], "get", "client")) === undefined);
    expect((await call(workers[1], "increment", "client")).totalHits).toBe(1);
  });

  test("skipped requests are all taken back, amid other hits", async () => {
    const { workers } = await start(2, { limit: 1000, skipFailedRequests: true });
    await Promise.all(Array.from({ length: 100 }, (_, n) => hit(workers[n % 2], n % 5 === 0 ? "/" : "/fail")));
    await expect.poll(async () => (await call(workers[0], "get", "127.0.0.1")).totalHits, { timeout: 30_000 }).toBe(20);
  });

  test("decrement opens no window, and racing ones earn no extra hits", async () => {
    const { hive, workers } = await start(3);
    await call(workers[1], "decrement", "nobody");
    await call(workers[1], "increment", "reset");
    await workers[1].run(async (store, _, { state, createStore }) => {
      // A decrement that still sees the count, and reaches the log behind its removal.
      const other = await createStore();
      await other.sync();
      other.delete(["rate-limit:reset"]);
      await Promise.all([state.limits.decrement("reset"), other.close()]);
    });
    await workers[2].until((store) => store.sync().then(() => store.size() === 0));

    await call(workers[0], "increment", "client");
    await hive.all((store, _, { state }) => Promise.all([1, 2, 3].map(() => state.limits.decrement("client"))));
    expect((await call(workers[1], "get", "client")).totalHits).toBe(0);
    const counts = await hive.all(async (store, _, { state }) => (await state.limits.increment("client")).totalHits);
    expect(counts.sort()).toEqual([1, 2, 3]);
    expect(await workers[2].call("ttl", ["rate-limit:client"])).toBeCloseTo(HOUR_MS, -5);
  });

  test("keys are literal, and limiters with their own prefixes leave each other alone", async () => {
    const { workers } = await start(2);
    for (const key of awkwardKeys) expect((await call(workers[0], "increment", key)).totalHits).toBe(1);
    for (const key of awkwardKeys) expect((await call(workers[1], "increment", key)).totalHits).toBe(2);
    expect((await hit(workers[0], "/login")).status).toBe(200);
    await call(workers[0], "resetAll");
    expect((await hit(workers[1], "/login")).status).toBe(429);
    expect(await workers[1].call("keys")).toEqual(["login:127.0.0.1"]);
  });
}
