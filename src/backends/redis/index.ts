import { messageOf } from "../../api/errors.js";
import { checkKnown, checkOptions, checkString, invalid } from "../../api/options.js";
import type { DriverFactory } from "../../log/driver.js";
import { remoteBackend, storeExists } from "../remote/index.js";
import type { Server } from "../remote/server.js";
import { RedisChannel } from "./channel.js";
import { adapt } from "./clients/index.js";

type Options = { prefix?: string; retainBytes?: number; probe?: boolean } | undefined;

const REFUSAL = /^(NOAUTH|WRONGPASS|NOPERM|WRONGTYPE|CROSSSLOT|ERR (?!max number))/;

function redisServer(client: unknown, options: Options): Server {
  const adapter = adapt(client);
  const prefix = adapter.keyPrefix + checkString("The option prefix", checkOptions(options).prefix ?? "hivemap:");
  // After an empty hash tag, Redis Cluster would spread the keys over several slots.
  if (/^[^{]*\{\}/.test(prefix) || !prefix.isWellFormed()) throw invalid("The key prefix", 'text without "{}"', prefix);
  return {
    name: "Redis",
    address: JSON.stringify([adapter.address, prefix]),
    words: {
      parts: "keys",
      losses: "a flush, an eviction, a restart or a failover",
      refused: "Check the client's settings, its user's permissions and the key prefix.",
      full: "Free some of its memory, or raise maxmemory.",
      unreachable: "Check that it runs and can be reached.",
    },
    troubleOf(cause) {
      const message = messageOf(cause);
      // Before Redis 7, an error inside a script starts with ERR, whatever its kind.
      if (/\bOOM\b/.test(message)) return "full";
      return REFUSAL.test(message) && !/-READONLY\b/.test(message) ? "refused" : "unreachable";
    },
    channel: (name, patienceMs) => new RedisChannel(adapter, prefix, name, patienceMs),
  };
}

export function createRedisBackend(client: unknown, options: Options, guest: boolean, migrate = !guest): DriverFactory {
  return remoteBackend(
    redisServer(client, options),
    checkKnown("redisBackend", options, ["prefix", "retainBytes", "probe"]),
    { guest, migrate },
  );
}

export function redisStoreExists(client: unknown, name: string, options?: Options): Promise<boolean> {
  return storeExists(redisServer(client, options), name);
}
