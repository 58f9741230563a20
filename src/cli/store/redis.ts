import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { createRedisBackend, redisStoreExists } from "../../backends/redis/index.js";
import { codeOf } from "../../api/errors.js";
import { Failure, usageError } from "../failure.js";
import type { Access, Purpose, Target } from "./target.js";

interface ClientPackage {
  Redis: new (url: string, options: object) => unknown;
  default: ClientPackage["Redis"];
  createClient(options: object): unknown;
}

/** Neither client connects: the backend makes its own connections from their settings. */
const CLIENTS = {
  ioredis: (library: ClientPackage, url: string) => new (library.Redis ?? library.default)(url, { lazyConnect: true }),
  redis: (library: ClientPackage, url: string) => library.createClient({ url }),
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
function createClient(url: string): unknown {
  for (const beside of [resolve("package.json"), realpathSync(process.argv[1]!)]) {
    for (const [name, create] of Object.entries(CLIENTS)) {
      const library = loadPackage(name, beside);
      if (!library) continue;
      try {
        return create(library, url);
      } catch {
        // Its own error may quote the password.
        throw usageError(`${name} does not accept the URL after --redis. Is the password percent-encoded?`);
      }
    }
  }
  throw new Failure(
    "--redis needs the package ioredis or redis. Run the command in a project that has one, or run: npm install ioredis",
  );
}

export async function reachRedis({ name, redis }: Target, purpose: Purpose): Promise<Access> {
  const { url, shown, prefix } = redis!;
  const client = createClient(url);
  const exists = await redisStoreExists(client, name, { prefix });
  if (!exists && purpose !== "create") {
    throw new Failure(
      `There is no store ${JSON.stringify(name)} in ${shown}. Check the name, the database and --redis-prefix.`,
    );
  }
  return { options: { backend: createRedisBackend(client, { prefix }, true, purpose === "migrate") }, exists };
}
