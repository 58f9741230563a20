import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { createPostgresBackend, postgresStoreExists } from "../../backends/postgres/index.js";
import { createRedisBackend, redisStoreExists } from "../../backends/redis/index.js";
import { codeOf } from "../../api/errors.js";
import { Failure, usageError } from "../failure.js";
import type { Access, Purpose, ServerTarget, Target } from "./target.js";

interface ClientPackage {
  Redis: new (url: string, options: object) => unknown;
  default: ClientPackage["Redis"];
  createClient(options: object): unknown;
  Pool: new (options: object) => unknown;
}

/** No client connects: the backend makes its own connections from their settings. */
const SERVERS = {
  redis: {
    clients: {
      ioredis: (library: ClientPackage, url: string) =>
        new (library.Redis ?? library.default)(url, { lazyConnect: true }),
      redis: (library: ClientPackage, url: string) => library.createClient({ url }),
    },
    exists: redisStoreExists,
    backend: createRedisBackend,
    flags: "the database and --redis-prefix",
  },
  postgres: {
    clients: { pg: (library: ClientPackage, url: string) => new library.Pool({ connectionString: url }) },
    exists: postgresStoreExists,
    backend: createPostgresBackend,
    flags: "the database, --postgres-schema and --postgres-prefix",
  },
};

function loadPackage(name: string, beside: string): ClientPackage | undefined {
  const load = createRequire(beside);
  try {
    load.resolve(name);
  } catch (error) {
    if (codeOf(error) === "MODULE_NOT_FOUND") return undefined;
    throw error;
  }
  return load(name) as ClientPackage;
}

/** The user's project comes first, since the command may be installed globally or run through npx. */
function createClient({ kind, url }: ServerTarget): unknown {
  const { clients } = SERVERS[kind];
  for (const beside of [resolve("package.json"), realpathSync(process.argv[1]!)]) {
    for (const [name, create] of Object.entries(clients)) {
      const library = loadPackage(name, beside);
      if (!library) continue;
      try {
        return create(library, url);
      } catch {
        // Its own error may quote the password.
        throw usageError(`${name} does not accept the URL after --${kind}. Is the password percent-encoded?`);
      }
    }
  }
  const names = Object.keys(clients);
  const remedy = `Run the command in a project that has ${names.length > 1 ? "one" : "it"}, or run: npm install ${names[0]}`;
  throw new Failure(`--${kind} needs the package ${names.join(" or ")}. ${remedy}`);
}

export async function reachServer({ name, server }: Target, purpose: Purpose): Promise<Access> {
  const { kind, shown, options } = server!;
  const client = createClient(server!);
  const exists = await SERVERS[kind].exists(client, name, options);
  if (!exists && purpose !== "create") {
    throw new Failure(`There is no store ${JSON.stringify(name)} in ${shown}. Check the name, ${SERVERS[kind].flags}.`);
  }
  return { options: { backend: SERVERS[kind].backend(client, options, true, purpose === "migrate") }, exists };
}
