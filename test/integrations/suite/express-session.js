import { expect, test } from "vitest";
import { until } from "../../support/index.js";
import { awkwardKeys, startServers } from "./servers.js";
import { browser, defineEdit, HOUR_MS, overlappingRequests, timeLeft } from "./sessions.js";

function serve(store, { cookie, merge }, { require, state, gate }) {
  const { SessionStore } = require("hivemap/express-session");
  state.sessions = new SessionStore(store, { merge });
  const app = require("express")();
  const options = { secret: "test", resave: false, saveUninitialized: false };
  app.use(require("express-session")({ ...options, cookie, store: state.sessions }));
  app.get("/count", (req, res) => res.json((req.session.count = (req.session.count ?? 0) + 1)));
  app.get("/edit", async (req, res) => res.json(await state.edit(req)));
  app.get("/peek", (req, res) => res.json(req.session.count ?? null));
  app.get("/logout", (req, res) => req.session.destroy(() => res.json("bye")));
  app.get("/regenerate", (req, res) => req.session.regenerate(() => res.json((req.session.count = 100))));
  app.get("/remember", (req, res) => {
    req.session.cookie.maxAge = Number(req.query.ms);
    res.json((req.session.count = 50));
  });
  app.get("/slow", async (req, res) => {
    state.slow = true;
    await gate("finish");
    res.json(req.session.count);
  });
  app.get("/redirect", (req, res) => {
    // The process stalls after it has answered, and before its next write can leave.
    setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300));
    req.session.count = 7;
    res.redirect("/peek");
  });
  state.server.on("request", app);
}

/** Calls a method of the worker's SessionStore. */
function call(worker, method, ...args) {
  return worker.run(
    (store, { method, args }, { require, state }) =>
      require("node:util").promisify(state.sessions[method]).apply(state.sessions, args),
    { method, args },
  );
}

export function expressSession(environment) {
  const start = (count, cookie = { maxAge: HOUR_MS }) => startServers(environment, count, serve, { cookie });

  overlappingRequests(async (options) => {
    const started = await startServers(environment, 2, serve, { cookie: { maxAge: HOUR_MS }, ...options });
    await started.hive.all(defineEdit);
    return started;
  });

  test("a session that the first release stored can be read and saved", async () => {
    const { workers } = await start(2);
    const visit = browser();
    await visit(workers[0], "/count");
    const cookie = { originalMaxAge: HOUR_MS, expires: new Date(Date.now() + HOUR_MS), httpOnly: true, path: "/" };
    await workers[0].run((store, old) => (store.set(store.keys("session:"), old), store.sync()), { cookie, count: 41 });
    expect(await visit(workers[1], "/count")).toBe(42);
    const stored = Object.values(await call(workers[0], "all"));
    expect(stored.map((session) => Object.keys(session))).toEqual([["cookie", "count"]]);
  });

  test("a copy of a loaded session does not bring it back either, and a new one of that id is saved", async () => {
    const { workers } = await start(2);
    await call(workers[0], "set", "id", { cookie: {}, user: "ann" });
    await workers[1].run((store, _, { state }) => {
      return new Promise((resolve) => state.sessions.get("id", (error, session) => resolve((state.loaded = session))));
    });
    await call(workers[0], "destroy", "id");
    await workers[1].run((store, _, { state }) => {
      return new Promise((resolve) => state.sessions.set("id", { ...state.loaded, seen: 1 }, resolve));
    });
    expect(await call(workers[0], "get", "id")).toBe(null);
    await call(workers[1], "set", "id", { cookie: {}, user: "bob" });
    expect(await call(workers[0], "get", "id")).toEqual({ cookie: {}, user: "bob" });
  });

  test("each request sees the session that the last one left in another worker, also after a failover", async () => {
    const { workers } = await start(3);
    const visit = browser();
    for (let n = 1; n <= 60; n++) expect(await visit(workers[n % 3], "/count")).toBe(n);
    await workers[0].kill();
    for (let n = 61; n <= 70; n++) expect(await visit(workers[1 + (n % 2)], "/count")).toBe(n);
  });

  test("a redirect that is followed as soon as its head arrives finds the session", async () => {
    const { workers } = await start(2);
    const visit = browser();
    expect((await visit.head(workers[1], "/redirect")).status).toBe(302);
    expect(await visit(workers[0], "/peek")).toBe(7);
  });

  test("the next request sees a logout, and a regenerated session leaves its old id dead", async () => {
    const { workers } = await start(3);
    for (let n = 0; n < 15; n++) {
      const visit = browser();
      await visit(workers[n % 3], "/count");
      await visit(workers[(n + 1) % 3], "/logout");
      expect(await visit(workers[(n + 2) % 3], "/peek")).toBe(null);
    }
    const [visit, thief] = [browser(), browser()];
    await visit(workers[0], "/count");
    thief.cookie = visit.cookie;
    await visit(workers[1], "/regenerate");
    expect([await visit(workers[2], "/peek"), await thief(workers[2], "/peek")]).toEqual([100, null]);
  });

  test.for([
    ["brings back a destroyed session", "/logout", null, null],
    [
      "overwrites or cuts short a newer one",
      `/remember?ms=${100 * HOUR_MS}`,
      50,
      expect.toSatisfy((ms) => ms > 99 * HOUR_MS),
    ],
  ])("a slow request's touch never %s", async ([, path, count, ttl]) => {
    const { workers } = await start(2);
    const visit = browser();
    await visit(workers[0], "/count");
    const slow = visit(workers[1], "/slow");
    await workers[1].until((store, _, { state }) => state.slow);
    await visit(workers[0], path);
    await workers[1].open("finish");
    expect(await slow).toBe(1);
    expect(await timeLeft(workers[0])).toEqual(ttl);
    expect(await visit(workers[0], "/peek")).toBe(count);
  });

  test("a session ends with its cookie, and a request renews it", async () => {
    const { workers } = await start(2);
    const visit = browser();
    await visit(workers[0], "/count");
    expect(await timeLeft(workers[1])).toBeCloseTo(HOUR_MS, -5);

    const [[id, session]] = Object.entries(await call(workers[1], "all"));
    const expires = new Date(Date.now() + HOUR_MS / 2);
    await call(workers[1], "touch", id, { ...session, cookie: { ...session.cookie, expires } });
    expect(await timeLeft(workers[0])).toBeCloseTo(HOUR_MS / 2, -5);
    expect((await call(workers[0], "get", id)).cookie.expires).toEqual(expires);
    await visit(workers[1], "/peek");
    expect(await timeLeft(workers[0])).toBeCloseTo(HOUR_MS, -5);

    await visit(workers[0], "/remember?ms=100");
    await until(async () => (await call(workers[1], "length")) === 0);
    expect(await visit(workers[1], "/peek")).toBe(null);
  });

  test("a cookie with no expiry gives a day, and one that has passed stores nothing", async () => {
    const { workers } = await start(2, {});
    await browser()(workers[0], "/count");
    expect(await timeLeft(workers[1])).toBeCloseTo(24 * HOUR_MS, -5);
    for (const cookie of [{ maxAge: 0 }, { expires: new Date(1) }, { expires: "2001-01-01T00:00:00.000Z" }]) {
      await call(workers[0], "set", "old", { cookie });
      await until(async () => (await call(workers[1], "get", "old")) === null);
    }
  });

  test("ids are literal, and all, length and clear keep to the sessions", async () => {
    const { workers } = await start(2);
    await workers[0].call("set", "other", "kept");
    for (const id of awkwardKeys) await call(workers[0], "set", id, { cookie: {}, id });
    for (const id of awkwardKeys) expect(await call(workers[1], "get", id)).toEqual({ cookie: {}, id });
    expect(Object.keys(await call(workers[1], "all")).sort()).toEqual(awkwardKeys.toSorted());
    await call(workers[0], "destroy", "10.0.0");
    expect(await call(workers[1], "length")).toBe(awkwardKeys.length - 1);
    await call(workers[0], "clear");
    expect(await call(workers[1], "all")).toEqual({});
    expect(await workers[1].call("keys")).toEqual(["other"]);
  });

  test("a fault of the store reaches the callback", async () => {
    const { workers } = await start(1);
    await workers[0].call("close");
    const session = { cookie: {} };
    const calls = [["get", "a"], ["set", "a", session], ["touch", "a", session], ["destroy", "a"], ["all"], ["clear"]];
    for (const each of calls) await expect(call(workers[0], ...each)).rejects.toMatchObject({ code: "ERR_CLOSED" });
  });
}
