// What holds for the sessions of every framework.
import { expect, test } from "vitest";

export const HOUR_MS = 3_600_000;

/** A client with a cookie jar. */
export function browser() {
  const visit = async (worker, path) => (await visit.head(worker, path)).json();
  visit.head = async (worker, path) => {
    const response = await fetch(worker.url + path, { headers: { cookie: visit.cookie ?? "" }, redirect: "manual" });
    visit.cookie = response.headers.get("set-cookie")?.split(";")[0] ?? visit.cookie;
    return response;
  };
  return visit;
}

export function timeLeft(worker) {
  return worker.run((store) => store.sync().then(() => store.ttl([store.keys("session:")[0] ?? "none"])));
}

/**
 * `start(options)` gives two workers that serve /edit. That route applies its `set` parameter, which is JSON, to the
 * session, and answers with the session's fields. Its other parameters are `ms`, a new lifetime; `save`, to save at
 * once; and `wait`, to end only when the gate "finish" opens.
 */
export function overlappingRequests(start) {
  const edit = (set, more = "") => `/edit?set=${encodeURIComponent(JSON.stringify(set))}${more}`;

  /** Logs in, and makes the request `fast` in one worker while `slow` is under way in the other. */
  async function overlap(options, slow, fast) {
    const { workers } = await start(options);
    const visit = browser();
    await visit(workers[0], edit({ user: "ann", cart: ["tea"], flash: "hello" }));
    const pending = visit(workers[1], `${slow}&wait`);
    await workers[1].until((store, _, { state }) => state.slow);
    await fast(workers[0], visit);
    await workers[1].open("finish");
    await pending;
    return { left: await timeLeft(workers[0]), session: await visit(workers[0], edit({})) };
  }

  const logOut = (worker, visit) => visit(worker, "/logout");
  const clear = (worker) => worker.run((store) => (store.clear("session:"), store.sync()));

  test.for([
    ["a logout", {}, "", logOut],
    ["a logout, with merge", { merge: true }, "", logOut],
    ["a logout that follows its own early save", {}, "&save", logOut],
    ["a logout that follows its own login", {}, "&regenerate&save", clear],
    ["the removal of all sessions", {}, "", clear],
  ])("a slow request that changes its session does not undo %s", async ([, options, more, end]) => {
    expect(await overlap(options, edit({ seen: 1 }, more), end)).toEqual({ left: null, session: {} });
  });

  test("with merge, overlapping requests keep each other's fields, removals and lifetime", async () => {
    const fast = (worker, visit) => visit(worker, edit({ theme: "dark", flash: null }, `&ms=${100 * HOUR_MS}`));
    const { left, session } = await overlap({ merge: true }, edit({ cart: ["tea", "jam"], user: null }), fast);
    expect(session).toEqual({ cart: ["tea", "jam"], theme: "dark" });
    expect(left).toBeGreaterThan(99 * HOUR_MS);
  });

  test("with merge, a second save does not write again what the first wrote, and a lifetime can be cut", async () => {
    const fast = (worker, visit) => visit(worker, edit({ flash: "later" }));
    const { left, session } = await overlap({ merge: true }, edit({ flash: "early" }, `&save&ms=${HOUR_MS / 2}`), fast);
    expect(session).toEqual({ user: "ann", cart: ["tea"], flash: "later" });
    expect(left).toBeLessThanOrEqual(HOUR_MS / 2 + 250);
  });

  test("without merge, the later save wins", async () => {
    const { session } = await overlap({}, edit({ seen: 1 }), (worker, visit) => visit(worker, edit({ theme: "dark" })));
    expect(session).toEqual({ user: "ann", cart: ["tea"], flash: "hello", seen: 1 });
  });

  test("with merge, twenty requests at once keep twenty fields", async () => {
    const { workers } = await start({ merge: true });
    const visit = browser();
    await visit(workers[0], edit({ user: "ann" }));
    const fields = Array.from({ length: 20 }, (_, n) => ({ [`field.${n}`]: n }));
    await Promise.all(fields.map((field, n) => visit(workers[n % 2], edit(field))));
    expect(await visit(workers[1], edit({}))).toEqual(Object.assign({ user: "ann" }, ...fields));
  });
}

/** Runs in a worker: defines `state.edit(request)`, the work of /edit. */
export function defineEdit(store, _, { state, gate }) {
  state.edit = async (request) => {
    const { query } = request;
    const call = (method) => new Promise((resolve) => request.session[method](resolve));
    if ("regenerate" in query) await call("regenerate");
    const { session } = request;
    for (const [name, value] of Object.entries(JSON.parse(query.set))) {
      if (value === null) delete session[name];
      else if (Array.isArray(session[name])) session[name].splice(0, Infinity, ...value);
      else session[name] = value;
    }
    if (query.ms) session.cookie.maxAge = Number(query.ms);
    if ("save" in query) await call("save");
    if ("wait" in query) {
      state.slow = true;
      await gate("finish");
      // So that there is something to save at the end.
      session.visited = true;
    }
    return Object.fromEntries(Object.entries(session).filter(([name]) => !["cookie", "visited"].includes(name)));
  };
}
