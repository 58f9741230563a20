import { ticker } from "../../platform/clock.js";
import { checkOptions, checkString, invalid } from "../../api/options.js";
import type { RedisBackendOptions } from "../../redis.js";
import { systemRuntime } from "../../platform/runtime.js";
import type { BackendDriver } from "../backend.js";
import { adapt } from "./clients/index.js";
import { redisError } from "./faults.js";
import { keysOf } from "./format.js";
import { Line, PATIENCE_MS } from "./line.js";
import { TICK_MS, type Site } from "./link.js";
import { ownPresence } from "./neighbours.js";
import { RedisLog } from "./redis-log.js";

const RETAIN_BYTES = 64 * 1024 * 1024;

function resolveSite(client: unknown, given: RedisBackendOptions | undefined, guest: boolean): Site {
  const adapter = adapt(client);
  const options = checkOptions(given);
  const prefix = adapter.keyPrefix + checkString("The option prefix", options.prefix ?? "hivemap:");
  // After an empty hash tag, Redis Cluster would spread the keys over several slots.
  if (/^[^{]*\{\}/.test(prefix) || !prefix.isWellFormed()) throw invalid("The key prefix", 'text without "{}"', prefix);
  const retainBytes = options.retainBytes ?? RETAIN_BYTES;
  if (typeof retainBytes !== "number" || !(retainBytes >= 0)) {
    throw invalid("The option retainBytes", "a number, 0 or more", retainBytes);
  }
  const probe = options.probe ?? true;
  if (typeof probe !== "boolean") throw invalid("The option probe", "true or false", probe);
  return { adapter, prefix, retainBytes, guest, runtime: systemRuntime(probe ? ownPresence() : "") };
}

/** A guest holds the lease only while no real member runs, and gives it up to the first that comes. */
export function createRedisBackend(
  client: unknown,
  options: RedisBackendOptions | undefined,
  guest: boolean,
): BackendDriver {
  const site = resolveSite(client, options, guest);
  return {
    kind: "redis",
    runtime: site.runtime,
    open: (subscriber, settings) => new RedisLog(site, subscriber, settings),
  };
}

/** Whether Redis holds anything of this store. It writes nothing, and rejects with `ERR_IO` if Redis does not answer. */
export async function redisStoreExists(client: unknown, name: string, options?: RedisBackendOptions): Promise<boolean> {
  const { adapter, prefix, runtime } = resolveSite(client, options, true);
  const { meta, log, snapshot } = keysOf(prefix, name);
  const line = new Line(adapter, meta, PATIENCE_MS);
  const timer = ticker(runtime.clock, TICK_MS, (ranMs) => line.tick(ranMs));
  timer.keepAlive(true);
  try {
    await line.open();
    return Number(await line.send(["EXISTS", meta, log, snapshot])) > 0;
  } catch (cause) {
    throw redisError(cause);
  } finally {
    timer.cancel();
    line.close();
  }
}
