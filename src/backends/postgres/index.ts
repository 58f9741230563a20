import { codeOf, messageOf } from "../../api/errors.js";
import { checkKnown, invalid } from "../../api/options.js";
import type { DriverFactory } from "../../log/driver.js";
import { remoteBackend, storeExists } from "../remote/index.js";
import type { Server } from "../remote/server.js";
import { PostgresChannel } from "./channel.js";
import { checkPool, type Pool } from "./connection.js";
import { namesOf, schemaSql, type Names } from "./schema.js";

interface Options {
  schema?: string;
  prefix?: string;
  retainBytes?: number;
  probe?: boolean;
}

/** Postgres cuts a longer name short, without an error. The prefix leaves room for what follows it. */
const MAX_BYTES = { schema: 63, prefix: 48 };
/** By SQLSTATE: credentials, an unknown database or schema, permissions, another's table, a server that is too old. */
const REFUSED = /^(28...|3D000|3F000|42(?!P01|883)...|0A000|22P05)$/;
/** What a pooler or pg itself says of credentials and TLS. */
const REFUSED_LOGIN = /authentication failed|SASL|no such (user|database)|does not support SSL|certificate/i;

function checkName(option: "schema" | "prefix", value: unknown): string {
  const isText = typeof value === "string" && value.isWellFormed() && !value.includes("\0");
  if (isText && Buffer.byteLength(value) <= MAX_BYTES[option] && (value !== "" || option === "prefix")) return value;
  throw invalid(`The option ${option}`, `a name of up to ${MAX_BYTES[option]} bytes`, value);
}

function resolve(call: string, given: Options | undefined): { options: Options; schema: string; names: Names } {
  const options = checkKnown(call, given, ["schema", "prefix", "retainBytes", "probe"]);
  const schema = checkName("schema", options.schema ?? "public");
  return { options, schema, names: namesOf(schema, checkName("prefix", options.prefix ?? "hivemap_")) };
}

function postgresServer(pool: unknown, given: Options | undefined): Server {
  const address = checkPool(pool);
  const { schema, names } = resolve("postgresBackend", given);
  return {
    name: "Postgres",
    address: `${address} ${names.log}`,
    words: {
      parts: "rows",
      losses: "a restore, a failover, or rows or tables that were removed",
      refused: "Check the pool's settings, its role's permissions, and the options schema and prefix.",
      full: "Free some of its disk or memory.",
      unreachable: "Check that it runs and can be reached.",
    },
    troubleOf(cause) {
      const code = codeOf(cause) ?? "";
      if (code === "53100" || code === "53200") return "full";
      return REFUSED.test(code) || REFUSED_LOGIN.test(messageOf(cause)) ? "refused" : "unreachable";
    },
    channel: (name, patienceMs) => new PostgresChannel({ pool: pool as Pool, schema, names }, name, patienceMs),
  };
}

export function createPostgresBackend(
  pool: unknown,
  options: Options | undefined,
  guest: boolean,
  migrate = !guest,
): DriverFactory {
  return remoteBackend(postgresServer(pool, options), options ?? {}, { guest, migrate });
}

export function postgresStoreExists(pool: unknown, name: string, options?: Options): Promise<boolean> {
  return storeExists(postgresServer(pool, options), name);
}

export function createSchemaSql(options: Options | undefined): string {
  return schemaSql(resolve("postgresSchema", options).names);
}
