import { describeIntegrations } from "../integrations/suite/index.js";
import { describePostgres, postgresEnvironment, sharedServer } from "./support/index.js";

describePostgres("integrations on Postgres", () => {
  const shared = sharedServer();
  describeIntegrations(postgresEnvironment(() => ({ port: shared.server.port })));
});
