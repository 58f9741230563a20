import { Storage } from "hivemap";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { runProgram } from "../../support/index.js";
import { describeUnless } from "../../support/installed.js";
import configure, { createPool } from "./configure.js";
import { ADMIN, folders, Server } from "./server.js";

export { agreed, isolate, losses, startProxy, uniqueName } from "../../redis/support/index.js";
export { ADMIN, HOST, Pooler } from "./server.js";

export function describePostgres(title, body, packages = ["postgresql"]) {
  const missing = packages.find((name) => !folders[name]);
  describeUnless(missing, title, body);
}

/** A server that ends with the test. */
export async function startServer(config) {
  const server = await Server.start(config);
  onTestFinished(() => server.remove());
  return server;
}

/** A server for all tests of the enclosing `describe`, as `shared.server`. */
export function sharedServer(config) {
  const shared = {};
  beforeAll(async () => void (shared.server = await Server.start(config)));
  afterAll(() => shared.server?.remove());
  return shared;
}

/** For `createHive` and the shared suites. `settings()` gives what configure.js takes. */
export function postgresEnvironment(settings) {
  return { configure: new URL("configure.js", import.meta.url), settings: () => ({ login: ADMIN, ...settings() }) };
}

export const poolFor = ({ port }, poolOptions) => createPool({ login: ADMIN, port, poolOptions });

/** A handle in the test's own process, which has not joined yet. What it reports is gathered in `errors`. */
export function createHandle(name, { port, pool, poolOptions, backendOptions }, options) {
  const store = new Storage(name, configure({ ...options }, { login: ADMIN, port, pool, poolOptions, backendOptions }));
  store.errors = [];
  store.on("error", (error) => store.errors.push(error));
  onTestFinished(() => store.close().catch(() => {}));
  return store;
}

export async function openHandle(name, settings, options) {
  const store = createHandle(name, settings, options);
  await store.sync();
  return store;
}

/** How many rows each table has for a store. */
export async function rowsOf(server, name) {
  const count = (table) => `(SELECT count(*)::integer FROM hivemap_${table} WHERE store = $1) AS ${table}`;
  return (await server.query(`SELECT ${["stores", "log", "chunks", "members", "hints"].map(count)}`, [name]))[0];
}

/** Runs a program that opens the store `name` as `store`, and then runs `body`. */
export function runScript(name, settings, options, body) {
  const [given, shared] = [options, { login: ADMIN, ...settings }].map((each) => JSON.stringify(each));
  return runProgram(`
    import { Storage } from "hivemap";
    import configure from ${JSON.stringify(new URL("configure.js", import.meta.url))};
    const store = new Storage(${JSON.stringify(name)}, configure(${given}, ${shared}));
    ${body}`);
}
