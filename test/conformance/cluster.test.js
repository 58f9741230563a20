import { clusterEnvironment } from "../integrations/cluster-environment.js";
import { describeConformance } from "./suite/index.js";

describeConformance(clusterEnvironment("json"));
