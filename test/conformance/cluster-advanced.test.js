import { describe } from "vitest";
import { clusterEnvironment } from "../integrations/cluster-environment.js";
import { parts } from "./suite/index.js";

// The serialization mode changes only how bytes travel, so these are the parts that carry the most kinds of them.
for (const name of ["replication", "channels"]) describe(name, () => parts[name](clusterEnvironment("advanced")));
