// Runs in each member, and gives its store the Postgres backend.
import { createRequire } from "node:module";
import { postgresBackend } from "hivemap/postgres";

/** A pool that never connects: the backend needs only its settings. `library` is the folder of another pg. */
export function createPool({ library = "pg", login, port, poolOptions }) {
  const { Pool } = createRequire(import.meta.url)(library);
  return new Pool({ ...login, port, ...poolOptions });
}

export default function configure(options, settings) {
  return { ...options, backend: postgresBackend(settings.pool ?? createPool(settings), settings.backendOptions) };
}
