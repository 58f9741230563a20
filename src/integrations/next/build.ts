// The build that this process serves.

import { randomUUID } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";

/** What is used of the argument with which Next.js makes a cache handler. */
export interface ServerContext {
  dev?: boolean;
  serverDistDir?: string;
  _requestHeaders?: Record<string, unknown>;
}

/** Next.js's own cache handler. */
type FileCache<Entry> = new (context: object) => { get(key: string, context: object): Promise<Entry | null> };

interface Installed {
  FileCache: FileCache<unknown>;
  takesLifetimes: boolean;
}

let server: ServerContext | undefined;
let build: string | undefined;
let installed: Installed | null | undefined;

/** Only the `cacheHandler` is told where the build is. Next.js makes one before it renders anything. */
export function noteServer(context: ServerContext): void {
  if (context.serverDistDir) server ??= { dev: context.dev, serverDistDir: context.serverDistDir };
}

export function currentBuild(): string {
  return (build ??= identify());
}

/** With `generateBuildId` or `deploymentId`, two builds can have one id. The time of its file tells them apart. */
function identify(): string {
  if (server?.dev ?? process.env.NODE_ENV === "development") return randomUUID();
  const file = join(server?.serverDistDir ?? join(".next", "server"), "..", "BUILD_ID");
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats) return "";
  const deployment = process.env.NEXT_DEPLOYMENT_ID || "";
  return `${readFileSync(file, "utf8").trim()} ${Math.floor(stats.mtimeMs / 1000)} ${deployment}`.trim();
}

/** The application's copy of Next.js. Without it, pages are rendered again where they could have been spared that. */
function next(): Installed | null {
  if (installed !== undefined || !server) return installed ?? null;
  try {
    const load = createRequire(resolve(server.serverDistDir!, "index.js"));
    const [major = 0, minor = 0] = (load("next/package.json") as { version: string }).version.split(".").map(Number);
    const files = load("next/dist/server/lib/incremental-cache/file-system-cache") as { default: FileCache<unknown> };
    return (installed = { FileCache: files.default, takesLifetimes: major > 16 || (major === 16 && minor >= 5) });
  } catch {
    return (installed = null);
  }
}

/** Whether Next.js goes by the lifetime that a handler returns with a page, if that is known. */
export function takesLifetimes(): boolean | undefined {
  return next()?.takesLifetimes;
}

/** What `next build` prerendered. Given a custom handler, Next.js does not look there itself. */
export async function prerendered<Entry>(server: ServerContext, key: string, context: object): Promise<Entry | null> {
  const FileCache = next()?.FileCache as FileCache<Entry> | undefined;
  if (!FileCache) return null;
  return new FileCache({ revalidatedTags: [], ...server, flushToDisk: false, maxMemoryCacheSize: 0 }).get(key, context);
}
