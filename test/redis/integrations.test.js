import { describeIntegrations } from "../integrations/suite/index.js";
import { describeRedis, redisEnvironment, sharedServer } from "./support/index.js";

describeRedis("integrations on Redis", () => {
  const shared = sharedServer();
  describeIntegrations(redisEnvironment(() => ({ client: "ioredis", port: shared.server.port })));
});
