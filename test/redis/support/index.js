import { isDeepStrictEqual } from "node:util";
import { randomBytes } from "node:crypto";
import { Storage } from "hivemap";
import { expect, onTestFinished } from "vitest";
import { runProgram, until } from "../../support/index.js";
import configure from "./configure.js";

export { createClient } from "./configure.js";
export { startProxy } from "./proxy.js";
export { describeRedis, HOST, Server, sharedServer, startCluster, startServer } from "./server.js";

export const CLIENTS = ["ioredis", "redis"];

/** For `createHive` and the shared suites. `settings()` gives what configure.js takes. */
export function redisEnvironment(settings) {
  return { configure: new URL("configure.js", import.meta.url), settings };
}

export const uniqueName = () => `test-${randomBytes(6).toString("hex")}`;

export const keyOf = (name, part) => `hivemap:{${name}}:${part}`;

/** A handle in the test's own process, which has not joined yet. What it reports is gathered in `errors`. */
export async function createHandle(name, settings, options) {
  const store = new Storage(name, await configure({ ...options }, { client: "ioredis", ...settings }));
  store.errors = [];
  store.on("error", (error) => store.errors.push(error));
  onTestFinished(() => store.close().catch(() => {}));
  return store;
}

export async function openHandle(name, settings, options) {
  const store = await createHandle(name, settings, options);
  await store.sync();
  return store;
}

/** Syncs the handles, checks that they hold the same data, and returns it as an object. */
export async function agreed(...stores) {
  for (let round = 0; round < 2; round++) await Promise.all(stores.map((store) => store.sync()));
  const [first, ...others] = stores.map((store) => Object.fromEntries(store.entries()));
  // `expect` takes seconds for each megabyte of a Buffer, so it only shows a difference.
  for (const other of others) if (!isDeepStrictEqual(other, first)) expect(other).toStrictEqual(first);
  return first;
}

/** The messages of the losses that a handle has reported. */
export const losses = (store) =>
  store.errors.filter(({ code }) => code === "ERR_CORRUPT").map(({ message }) => message);

/** Cuts a handle off from Redis, by way of its proxy. */
export async function isolate(store, proxy) {
  proxy.switchTo(undefined);
  await until(() => !store.connected);
}

/** Resolves when the log has been trimmed up to the snapshot. */
export function untilTrimmed(server, name) {
  return until(async () => {
    const [base, saved] = await server.call("HMGET", keyOf(name, "meta"), "base", "saved");
    return base === saved.split(" ")[5];
  });
}

/** Runs a program that opens the store "s" as `store`, and then runs `body`. */
export function runScript(settings, options, body) {
  const source = `
    import { Storage } from "hivemap";
    import configure from ${JSON.stringify(new URL("configure.js", import.meta.url))};
    const store = new Storage("s", await configure(${JSON.stringify(options)}, ${JSON.stringify(settings)}));
    ${body}`;
  return runProgram(source);
}
