/** Every option, with the word that stands for its value if it takes one. */
export const OPTIONS = {
  path: { value: "folder", help: "The store's folder. Default: the current one." },
  redis: { value: "url", help: "The store is on this Redis server. Needs ioredis or redis." },
  "redis-prefix": { value: "text", help: "The prefix that the application gives redisBackend." },
  postgres: { value: "url", help: "The store is in this Postgres database. Needs pg." },
  "postgres-schema": { value: "name", help: "The schema that the application gives postgresBackend." },
  "postgres-prefix": { value: "text", help: "The prefix that the application gives postgresBackend." },
  timeout: { value: "time", help: "How long to wait for a store that does not answer. Default: 10s." },
  json: { help: "Print JSON." },
  help: { short: "h", help: "Show help; after a command, that command's." },
  version: { short: "v", help: "Show the version." },
  ttl: { value: "time", help: "Expire after this long: milliseconds, or 30s, 5m, 2h, 7d." },
  string: { help: "Store the value as a string, even if it is JSON." },
  format: { value: "kind", help: "export, plain or cluster-storage. Default: told from the file." },
  interval: { value: "time", help: "Time between updates. Default: 1s." },
  count: { value: "n", help: "Stop after this many updates." },
} as const;

export type OptionName = keyof typeof OPTIONS;
export type Options = {
  readonly [Name in OptionName]?: (typeof OPTIONS)[Name] extends { value: string } ? string : true;
};

/** The options that every command takes. */
export const COMMON_OPTIONS: OptionName[] = [
  "path",
  "redis",
  "redis-prefix",
  "postgres",
  "postgres-schema",
  "postgres-prefix",
  "timeout",
  "json",
  "help",
  "version",
];
