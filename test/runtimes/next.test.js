import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { openStore, sleep, until } from "../support/index.js";
import { installed, needs } from "./installed.js";
import { createProject } from "./next-project.js";

const BUILD_MS = 600_000;
const found = needs(installed("next"));

/** Builds the application and starts the servers a and b, for the tests of this `describe`. */
function twoServers(application, release) {
  const app = {};
  let requests = 0;
  const origin = http.createServer((request, response) => response.end(`[[origin ${++requests}]]`));
  if (!found) return app;
  beforeAll(async () => {
    await once(origin.listen(0, "127.0.0.1"), "listening");
    app.project = createProject(application, release);
    app.start = (name, more) =>
      app.project.start(name, { ORIGIN: `http://127.0.0.1:${origin.address().port}`, ...more });
    app.built = await app.project.build("build");
    [app.a, app.b] = await Promise.all([app.start("a"), app.start("b")]);
  }, BUILD_MS);
  afterAll(() => Promise.all([app.project?.remove(), origin.close()]));
  app.openStore = () => openStore({ name: "next", path: app.project.data });

  /** What `maker` serves, which the other server then serves too. */
  app.shared = async (url, maker) => {
    const stamp = await maker.stamp(url);
    // Next.js may answer before it has handed the entry over.
    await app.settled();
    expect([await app.a.stamp(url), await app.b.stamp(url)]).toEqual([stamp, stamp]);
    return stamp;
  };
  app.settled = () => Promise.all([app.a.post("/handles"), app.b.post("/handles")]);
  app.revalidate = (server, what) => server.post("/revalidate", what).then(app.settled);

  /** Both servers go on to one new stamp. */
  app.renewed = async (url, old) => {
    await until(async () => (await app.b.stamp(url)) !== old);
    await until(async () => (await app.a.stamp(url)) === (await app.b.stamp(url)));
  };
  return app;
}

function oneHandleAndNoComplaint(app) {
  test("the handlers and the application's bundles have one handle, and nothing was complained of", async () => {
    for (const server of [app.a, app.b]) {
      expect(JSON.parse(await server.post("/handles")).handles).toHaveLength(1);
      expect(server.output).not.toMatch(/error|hivemap/i);
    }
    expect(app.built).not.toMatch(/error|node_modules.hivemap|HIVEMAP/);
  });
}

describe.for(["next", "oldest-next"])("%s, with pages, routes and fetch", (release) => {
  const app = twoServers("without-components", release);

  test("a page that one server has cached is served by the other, behind edge middleware", async () => {
    expect(await app.shared("/item/1", app.a)).toMatch(/^a /);
    const stamp = await app.shared("/item/2.5", app.b);
    expect(stamp).toMatch(/^b /);
    expect(await app.a.stamp("/item/2.5", { headers: { rsc: "1" } })).toBe(stamp);
    const { headers } = await app.a.fetch("/item/2.5");
    expect([headers.get("x-nextjs-cache"), headers.get("x-middleware-runtime")]).toEqual(["HIT", "edge"]);
    for (const server of [app.a, app.b]) expect((await server.fetch("/item/missing")).status).toBe(404);
  });

  test("a server that did not render a page keeps to its lifetime", async () => {
    const stamp = await app.shared("/item/lasting", app.a);
    // Left to itself, an older Next.js gives it one second.
    await sleep(1100);
    expect((await app.b.fetch("/item/lasting")).headers.get("x-nextjs-cache")).toBe("HIT");
    expect(await app.b.stamp("/item/lasting")).toBe(stamp);
  });

  test("what the build prerendered is served until revalidatePath in either server", async () => {
    expect(await app.shared("/", app.a)).toMatch(/^build /);
    await app.revalidate(app.a, { path: "/" });
    expect(await app.shared("/", app.b)).toMatch(/^b /);
    await app.revalidate(app.b, { path: "/" });
    expect(await app.shared("/", app.a)).toMatch(/^a /);
  });

  test("revalidateTag in one server ends the page in both, and no other page", async () => {
    await app.shared("/item/tagged", app.a);
    const other = await app.shared("/item/other", app.a);
    await app.revalidate(app.a, { tag: "item-tagged" });
    expect(await app.shared("/item/tagged", app.b)).toMatch(/^b /);
    expect(await app.b.stamp("/item/other")).toBe(other);
  });

  test.for([
    ["page", "/item/max", "item-max"],
    ["fetch", "/data?tag=max", "max"],
  ])("with the profile max, a %s is served stale while it is renewed", async ([, url, tag]) => {
    const old = await app.shared(url, app.a);
    await app.revalidate(app.a, { tag, profile: "max" });
    // Next.js 15 has no profiles.
    if (release === "next") expect(await app.b.stamp(url)).toBe(old);
    await app.renewed(url, old);
  });

  test("the data of fetch is shared, and ended by its tag or by the path that reads it", async () => {
    const stamps = [await app.shared("/data?tag=7", app.a)];
    for (const what of [{ tag: "7" }, { path: "/data" }]) {
      await app.revalidate(app.a, what);
      stamps.push(await app.shared("/data?tag=7", app.b));
    }
    expect(new Set(stamps).size).toBe(3);
  });

  test("an edge route shares data and revalidates, and is told that it cannot use the store itself", async () => {
    const old = await app.shared("/edge?tag=edge", app.a);
    expect(await app.a.post("/edge", { tag: "edge" })).toMatch(/"next" cannot be used in the Edge runtime/);
    await app.renewed("/edge?tag=edge", old);
  });

  test("time renews a route for both servers", async () => {
    await app.renewed("/timed/1", await app.a.stamp("/timed/1"));
  });

  test("res.revalidate renews a page of the Pages Router for both servers", async () => {
    expect(await app.shared("/old", app.b)).toMatch(/^build /);
    await app.a.post("/api/renew");
    expect(await app.shared("/old", app.b)).toMatch(/^a /);
  });

  test("the cache stays within maxBytes, and eviction does not bring back what the build made", async () => {
    await app.a.post("/api/renew");
    await app.revalidate(app.a, { path: "/" });
    for (let n = 0; n < 20; n++) await (n % 2 ? app.a : app.b).stamp(`/item/large-${n}`);
    const store = await app.openStore();
    expect(store.stats().bytes).toBeLessThanOrEqual(1_000_000);
    expect(store.keys().filter((key) => /\/(old|index|large-0|large-19)$/.test(key))).toEqual([
      expect.stringMatching(/large-19$/),
    ]);
    for (const url of ["/old", "/"]) expect(await app.b.stamp(url)).toMatch(/^b /);
  });

  oneHandleAndNoComplaint(app);

  test("the standalone output runs elsewhere, and shares the cache", async () => {
    const elsewhere = path.join(app.project.scratch, "standalone");
    fs.renameSync(path.join(app.project.folder, ".next", "standalone"), elsewhere);
    const command = path.join(elsewhere, "server.js");
    const DATA_FOLDER = path.join(app.project.scratch, "standalone-data");
    const [c, d] = await Promise.all(["c", "d"].map((name) => app.start(name, { command, DATA_FOLDER })));
    onTestFinished(() => Promise.all([c.stop(), d.stop()]));
    expect(await c.stamp("/")).toMatch(/^build /);
    const stamp = await c.stamp("/item/1");
    await c.post("/handles");
    expect(await d.stamp("/item/1")).toBe(stamp);
    await c.post("/revalidate", { tag: "item-1" });
    await until(async () => (await d.stamp("/item/1")).startsWith("d "));
  });

  if (release !== "next") return;

  test("a new build, by webpack, serves no page of the old one", { timeout: BUILD_MS }, async () => {
    for (const url of ["/", "/old", "/item/1"]) await app.a.stamp(url);
    const data = await app.shared("/data?tag=old", app.a);
    await Promise.all([app.a.stop(), app.b.stop()]);
    await app.project.build("second", "--webpack");
    const c = await app.start("c");
    const makers = [];
    for (const url of ["/", "/old", "/item/1"]) makers.push((await c.stamp(url)).split(" ")[0]);
    expect(makers).toEqual(["second", "second", "c"]);
    expect(await c.stamp("/edge?tag=old")).not.toBe(data);
  });
});

describe("with Cache Components", () => {
  const app = twoServers("with-components");

  test("the example's page is the build's, until one server publishes", async () => {
    const read = async (server) => /Made by [^<]*/.exec(await server.text("/"))[0];
    const built = await read(app.a);
    expect(await read(app.b)).toBe(built);
    await app.a.post("/publish").then(app.settled);
    const renewed = await read(app.b);
    expect(renewed).not.toBe(built);
    await app.settled();
    expect(await read(app.a)).toBe(renewed);
  });

  test('"use cache" is shared, and ended by its tag or by the path that reads it', async () => {
    expect(await app.shared("/part?id=1", app.a)).toMatch(/^a /);
    await app.revalidate(app.a, { tag: "part-1" });
    expect(await app.shared("/part?id=1", app.b)).toMatch(/^b /);
    await app.revalidate(app.b, { path: "/part" });
    expect(await app.shared("/part?id=1", app.a)).toMatch(/^a /);
  });

  test('"use cache" is served stale while it is renewed, for the profile max or for its age', async () => {
    const old = await app.shared("/part?id=max", app.a);
    await app.revalidate(app.a, { tag: "part-max", profile: "max" });
    expect(await app.b.stamp("/part?id=max")).toBe(old);
    await app.renewed("/part?id=max", old);
    await app.renewed("/part?id=timed", await app.a.stamp("/part?id=timed"));
  });

  oneHandleAndNoComplaint(app);

  test("next dev keeps one handle through edits, and serves nothing of the build", { timeout: BUILD_MS }, async () => {
    await app.a.stamp("/part?id=1");
    const dev = await app.start("dev", { command: "dev" });
    const ask = async () => JSON.parse(await dev.post("/handles"));
    const { handles } = await ask();
    expect(handles).toHaveLength(1);
    const [route, store] = ["app/handles/route.js", "store.mjs"].map((name) => path.join(app.project.folder, name));
    for (let edit = 1; edit <= 3; edit++) {
      fs.appendFileSync(store, `export const edit${edit} = ${edit};\n`);
      fs.writeFileSync(route, fs.readFileSync(route, "utf8").replace(/edit: \d/, `edit: ${edit}`));
      await until(async () => (await ask()).edit === edit);
      expect((await ask()).handles).toEqual(handles);
    }
    expect(await dev.stamp("/part?id=1")).toMatch(/^dev /);
    expect(dev.output).not.toMatch(/error|hivemap/i);
  });
});
