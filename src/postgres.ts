import type { Backend } from "./api/types.js";
import { createPostgresBackend, createSchemaSql } from "./backends/postgres/index.js";

/** A `Pool` of the package `pg`. */
export interface PostgresPool {
  /** Tells a pool from a `Client`. */
  readonly totalCount: number;
}

/** The options of `postgresBackend`. */
export interface PostgresBackendOptions {
  /** The schema of the tables. Default: `"public"`, whatever the `search_path` is. */
  schema?: string;
  /** What the tables' names start with. Default: `"hivemap_"`. */
  prefix?: string;
  /** How much of the log is kept behind the snapshot for members that lag, in bytes. Default: 64 MiB. */
  retainBytes?: number;
  /**
   * Whether members on one Linux host watch each other's processes, so that a death frees its locks at once. Turn it
   * off on machines cloned from one memory image, which cannot be told apart. Default: `true`.
   */
  probe?: boolean;
}

/**
 * The backend for several hosts that have Postgres: a table orders the log, and reads stay local.
 *
 * ```ts
 * const store = new Storage("name", { backend: postgresBackend(pool) });
 * ```
 *
 * The pool's stores share up to four connections with its settings. The pool itself is neither used nor ended.
 */
export function postgresBackend(pool: PostgresPool, options?: PostgresBackendOptions): Backend {
  return createPostgresBackend(pool, options, false);
}

/** The SQL that makes the tables and their procedure, for a database where the application's role may not. */
export function postgresSchema(options?: Pick<PostgresBackendOptions, "schema" | "prefix">): string {
  return createSchemaSql(options);
}
