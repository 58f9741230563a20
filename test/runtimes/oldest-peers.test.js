// The oldest release of each peer that the manual names, and what an older one is told.
import { fileURLToPath } from "node:url";
import { describe, expect, onTestFinished, test } from "vitest";
import { describeIntegrations } from "../integrations/suite/index.js";
import * as postgres from "../postgres/support/index.js";
import { describeRedis, startCluster, startServer } from "../redis/support/index.js";
import { createHive, processes, runNode, storageError, tempFolder } from "../support/index.js";
import { installed, needs } from "./installed.js";
import configure from "./old-redis-client.js";

needs(installed("oldest-fastify"));

const execArgv = ["--require", fileURLToPath(new URL("use-releases.cjs", import.meta.url))];
const oldest = { launcher: processes({ execArgv }) };
const oldClient = new URL("old-redis-client.js", import.meta.url);

test("these tests load the old releases, in hivemap too", async () => {
  const source = `
    const { SessionStore } = require("hivemap/express-session");
    require("hivemap/socket.io");
    require("socket.io");
    console.log(Object.keys(require.cache).filter((file) => /(express-session|adapter.dist).index.js$/.test(file)).join());`;
  const { stdout } = await runNode([...execArgv, "-e", source]);
  const files = ["oldest-express-session/index.js", "oldest-socket.io-adapter/dist/index.js"];
  expect(stdout.trim().split(",")).toEqual(files.map(installed));
});

describeIntegrations(oldest);

test("Keyv 4", async () => {
  const hive = await createHive(oldest);
  const [a, b] = await hive.start(2);
  await hive.all((store, _, { require, state }) => {
    state.keyv = new (require("keyv"))({ store: new (require("hivemap/keyv").KeyvStore)(store) });
  });
  const call = (worker, ...call) => worker.run((store, [name, ...args], { state }) => state.keyv[name](...args), call);
  for (const key of ["a.b", "c"]) await call(a, "set", key, { bytes: Buffer.from([1]) }, 3_600_000);
  expect(await call(b, "get", "a.b")).toEqual({ bytes: Buffer.from([1]) });
  expect(await b.call("ttl", ["keyv:keyv:keyv:c"])).toBeCloseTo(3_600_000, -5);
  expect([await call(b, "delete", "a.b"), await call(a, "delete", "a.b")]).toEqual([true, false]);
  await call(a, "clear");
  expect(await call(b, "get", "c")).toBe(undefined);
});

describeRedis("Redis clients", () => {
  async function share(settings, interrupt) {
    const hive = await createHive({ configure: oldClient, settings: () => settings });
    const [a, b] = await hive.start(2);
    await a.call("set", "bytes", Buffer.from([0, 255]));
    await a.call("flush");
    await interrupt();
    await hive.all((store) => Promise.all(Array.from({ length: 20 }, () => store.increment("count"))));
    await Promise.all([a.stop(), b.stop()]);
    const entries = Object.fromEntries(await (await hive.join()).call("entries"));
    expect(entries).toEqual({ bytes: Buffer.from([0, 255]), count: 40 });
  }
  const cut = (server) => server.call("CLIENT", "KILL", "TYPE", "normal");

  test.for(["oldest-ioredis", "oldest-redis", "redis5"])("%s reconnects, and lets a script end", async (name) => {
    const server = await startServer();
    const settings = { name, port: server.port };
    await share(settings, () => cut(server));
    const source = `
      import { Storage } from "hivemap";
      import configure from ${JSON.stringify(oldClient)};
      console.log(await new Storage("script", configure({}, ${JSON.stringify(settings)})).increment("n"));`;
    const result = await runNode(["--input-type=module", "-e", source]);
    expect(result).toEqual({ code: 0, signal: null, stdout: "1\n", stderr: "" });
  });

  test("with a Cluster", async () => {
    const nodes = await startCluster();
    onTestFinished(() => Promise.all(nodes.map((node) => node.remove())));
    for (const name of ["ioredis4", "redis5"]) {
      await share({ name, ports: nodes.map(({ port }) => port) }, () => Promise.all(nodes.map(cut)));
    }
  });
});

postgres.describePostgres("pg", () => {
  test("its oldest release reconnects, listens, and lets a script end", async () => {
    const server = await postgres.startServer();
    const settings = { library: installed("oldest-pg"), port: server.port };
    const hive = await createHive(postgres.postgresEnvironment(() => settings));
    const [a] = await hive.start(2);
    await a.call("set", "bytes", Buffer.from([0, 255]));
    await a.call("flush");
    await hive.all((store) => void store.on("error", () => {}));
    await server.stop().then(() => server.start());
    await hive.all((store) => Promise.all(Array.from({ length: 20 }, () => store.increment("count"))));
    await server.untilListening();
    const body = `await store.sync(); console.log(store.get("bytes"), await store.increment("count"));`;
    const result = await postgres.runScript(hive.name, settings, {}, body);
    expect(result).toEqual({ code: 0, signal: null, stdout: "<Buffer 00 ff> 41\n", stderr: "" });
  });
});

describe("an older release is told what is needed", () => {
  // These clients never connect.
  test.for([
    [{ name: "refused-redis", port: 1 }, /createClient of redis 4\.6 or later/],
    [{ name: "oldest-ioredis", ports: [1] }, /Cluster of ioredis 4\.28 or later/],
    [{ name: "oldest-redis", ports: [1] }, /createCluster of redis 5 or later/],
  ])("%j", ([settings, message]) => {
    expect(() => configure({}, settings)).toThrow(storageError("ERR_INVALID_ARGUMENT", message));
  });

  const limitOneRequest = `
    const storage = new (require("hivemap").Storage)("test", { path: process.argv[1] });
    const store = new (require("hivemap/express-rate-limit").RateLimitStore)(storage);
    require("express-rate-limit")({ store })({ ip: "::1" }, {}, console.error);`;

  test.for([
    ["socket.io-adapter 2.5.5", `require("hivemap/socket.io")`],
    ["express-rate-limit 6", limitOneRequest],
  ])("%s", async ([needed, source]) => {
    const { stderr } = await runNode([...execArgv, "-e", source, tempFolder()], { env: { RELEASES: "refused" } });
    expect(stderr).toContain(`needs ${needed} or later`);
  });
});
