// The frameworks, across real processes. Each part is a function of an environment (see test/support/hive.js).
import { describe } from "vitest";
import { expressRateLimit } from "./express-rate-limit.js";
import { expressSession } from "./express-session.js";
import { fastify } from "./fastify.js";
import { nextHandlers } from "./next.js";
import { rateLimiterFlexible } from "./rate-limiter-flexible.js";
import { socketIo } from "./socket.io.js";
import { socketIoRecovery } from "./socket.io-recovery.js";
import { unstorage } from "./unstorage.js";

export const parts = {
  expressSession,
  expressRateLimit,
  fastify,
  nextHandlers,
  rateLimiterFlexible,
  unstorage,
  socketIo,
  socketIoRecovery,
};

export function describeIntegrations(environment) {
  for (const [name, part] of Object.entries(parts)) describe(name, () => part(environment));
}
