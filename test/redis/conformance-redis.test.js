import { describeConformance } from "../conformance/suite/index.js";
import { describeRedis, redisEnvironment, sharedServer } from "./support/index.js";

describeRedis("conformance on Redis, with redis", () => {
  const shared = sharedServer();
  describeConformance(redisEnvironment(() => ({ client: "redis", port: shared.server.port })));
});
