import { resolveSettings, type Settings } from "../../api/options.js";
import type { StorageOptions } from "../../api/types.js";
import { parseDuration } from "../arguments.js";
import type { Options } from "../options.js";
import { usageError } from "../failure.js";

/** The store that the command line names. */
export interface Target extends Settings {
  readonly server: ServerTarget | undefined;
}

export interface ServerTarget {
  readonly kind: "redis" | "postgres";
  readonly url: string;
  /** The server, without the credentials. */
  readonly shown: string;
  readonly options: { prefix?: string; schema?: string };
}

/** "observe" follows the log without becoming a member. Only "create" accepts a store that does not exist. */
export type Purpose = "observe" | "join" | "create" | "migrate";

/** The way to a store's log. */
export interface Access {
  readonly options: StorageOptions;
  readonly exists: boolean;
}

export function resolveTarget(name: string, options: Options): Target {
  const { path } = options;
  if (name.includes("://")) throw usageError("Name the store first. A URL goes after --redis or --postgres.");
  const places = (["path", "redis", "postgres"] as const).filter((flag) => options[flag] !== undefined);
  if (places.length > 1) throw usageError(`Give either --${places[0]} or --${places[1]}.`);
  for (const flag of Object.keys(options)) {
    const [kind, detail] = flag.split("-");
    if (detail && (kind === "redis" || kind === "postgres") && places[0] !== kind) {
      throw usageError(`--${flag} needs --${kind}.`);
    }
  }
  if (/[/\\]/.test(name)) throw usageError("Give the store's name alone, without .db, and its folder with --path.");
  const timeout = options.timeout === undefined ? undefined : parseDuration("timeout", options.timeout);
  return { ...resolveSettings(name, { path, timeout }), server: serverOf(options) };
}

function serverOf({ redis, postgres, ...rest }: Options): ServerTarget | undefined {
  if (redis !== undefined) {
    return { kind: "redis", url: redis, shown: showServer("redis", redis), options: { prefix: rest["redis-prefix"] } };
  }
  if (postgres === undefined) return undefined;
  const options = { prefix: rest["postgres-prefix"], schema: rest["postgres-schema"] };
  return { kind: "postgres", url: postgres, shown: showServer("postgres", postgres), options };
}

/** What a URL is without its credentials and its query. That of Postgres may name its host, or a socket, in the query. */
const URLS = {
  redis: { form: /^rediss?:\/\/[^/]+\/?\d*$/, sample: "redis://user:password@host:6379/0" },
  postgres: { form: /^postgres(ql)?:\/\/[^/]*(\/[^/@]*)?$/, sample: "postgres://user:password@host:5432/database" },
};

function showServer(kind: ServerTarget["kind"], text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const shown = url && `${url.protocol}//${url.host}${url.pathname}`;
  // An unescaped "/", "?" or "#" in a password would pass for the end of the host, and be shown.
  if (shown && URLS[kind].form.test(shown) && !/@/.test(url.search + url.hash)) return shown;
  throw usageError(`--${kind} needs a URL such as ${URLS[kind].sample}, with any password percent-encoded.`);
}
