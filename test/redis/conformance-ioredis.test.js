import { describeConformance } from "../conformance/suite/index.js";
import { describeRedis, redisEnvironment, sharedServer } from "./support/index.js";

describeRedis("conformance on Redis, with ioredis", () => {
  const shared = sharedServer();
  describeConformance(redisEnvironment(() => ({ client: "ioredis", port: shared.server.port })));
});
