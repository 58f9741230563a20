import { describeConformance } from "../conformance/suite/index.js";
import { describePostgres, postgresEnvironment, sharedServer } from "./support/index.js";

describePostgres("conformance on Postgres", () => {
  const shared = sharedServer();
  describeConformance(postgresEnvironment(() => ({ port: shared.server.port })));
});
