import { randomBytes } from "node:crypto";
import { Storage } from "hivemap";
import { onTestFinished } from "vitest";
import configure from "./configure.js";

export { createClient } from "./configure.js";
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
