import { resolveSettings, type Settings } from "../../api/options.js";
import type { StorageOptions } from "../../api/types.js";
import { parseDuration } from "../arguments.js";
import type { Options } from "../options.js";
import { usageError } from "../failure.js";

/** The store that the command line names. */
export interface Target extends Settings {
  readonly redis: RedisTarget | undefined;
}

export interface RedisTarget {
  readonly url: string;
  /** The server, without the credentials. */
  readonly shown: string;
  readonly prefix: string | undefined;
}

/** "observe" follows the log without becoming a member. Only "create" accepts a store that does not exist. */
export type Purpose = "observe" | "join" | "create" | "migrate";

/** The way to a store's log. */
export interface Access {
  readonly options: StorageOptions;
  readonly exists: boolean;
}

export function resolveTarget(name: string, options: Options): Target {
  const { path, redis: url, "redis-prefix": prefix } = options;
  if (name.includes("://")) throw usageError("Name the store first. A URL goes after --redis.");
  if (url !== undefined && path !== undefined) throw usageError("Give either --path or --redis.");
  if (url === undefined && prefix !== undefined) throw usageError("--redis-prefix needs --redis.");
  if (/[/\\]/.test(name)) throw usageError("Give the store's name alone, without .db, and its folder with --path.");
  const timeout = options.timeout === undefined ? undefined : parseDuration("timeout", options.timeout);
  const redis = url === undefined ? undefined : { url, shown: showServer(url), prefix };
  return { ...resolveSettings(name, { path, timeout }), redis };
}

function showServer(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An unescaped "/", "?" or "#" in a password would pass for the end of the host, and be shown.
  if (
    !url?.host ||
    !/^rediss?:$/.test(url.protocol) ||
    !/^\/?\d*$/.test(url.pathname) ||
    /@/.test(url.search + url.hash)
  ) {
    throw usageError(
      "--redis needs a URL such as redis://user:password@host:6379/0, with any password percent-encoded.",
    );
  }
  return `${url.protocol}//${url.host}${url.pathname}`;
}
