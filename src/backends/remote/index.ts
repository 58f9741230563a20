import { createHash } from "node:crypto";
import { invalid } from "../../api/options.js";
import type { DriverFactory } from "../../log/driver.js";
import { TICK_MS } from "../../log/log.js";
import { systemClock, ticker } from "../../platform/clock.js";
import { ownPresence } from "../../platform/presence.js";
import { systemRuntime } from "../../platform/runtime.js";
import type { Site } from "./context.js";
import { unusable } from "./faults.js";
import { PATIENCE_MS } from "./line.js";
import { RemoteDriver } from "./remote-driver.js";
import type { Server } from "./server.js";

const RETAIN_BYTES = 64 * 1024 * 1024;

export function remoteBackend(
  server: Server,
  options: { retainBytes?: unknown; probe?: unknown },
  role: Pick<Site, "guest" | "migrate">,
): DriverFactory {
  const retainBytes = options.retainBytes ?? RETAIN_BYTES;
  if (typeof retainBytes !== "number" || !(retainBytes >= 0)) {
    throw invalid("The option retainBytes", "a number, 0 or more", retainBytes);
  }
  const probe = options.probe ?? true;
  if (typeof probe !== "boolean") throw invalid("The option probe", "true or false", probe);
  const runtime = systemRuntime(probe ? ownPresence() : "");
  const site = { server, runtime, retainBytes, ...role };
  return {
    kind: server.name.toLowerCase(),
    location: createHash("sha256").update(server.address).digest("base64url").slice(0, 12),
    runtime,
    open: (member, settings) => new RemoteDriver(site, member, settings),
  };
}

/** Whether the server holds anything of this store. It writes nothing, and rejects with `ERR_IO` without an answer. */
export async function storeExists(server: Server, name: string): Promise<boolean> {
  const channel = server.channel(name, PATIENCE_MS);
  const timer = ticker(systemClock, TICK_MS, (ranMs) => channel.tick(ranMs));
  timer.keepAlive(true);
  try {
    await channel.open();
    return await channel.exists();
  } catch (cause) {
    throw unusable(server, cause);
  } finally {
    timer.cancel();
    channel.close();
  }
}
