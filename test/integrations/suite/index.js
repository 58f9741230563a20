// The frameworks, across real processes. Each part is a function of an environment (see test/support/hive.js).
import { describe } from "vitest";
import { expressRateLimit } from "./express-rate-limit.js";
import { expressSession } from "./express-session.js";
import { socketIo } from "./socket.io.js";

export const parts = { expressSession, expressRateLimit, socketIo };

export function describeIntegrations(environment) {
  for (const [name, part] of Object.entries(parts)) describe(name, () => part(environment));
}
