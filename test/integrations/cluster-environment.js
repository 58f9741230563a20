import { clusterWorkers } from "../support/index.js";

/** Workers of a primary that relays, on the cluster transport. */
export function clusterEnvironment(serialization = "json") {
  const primary = new URL("relaying-primary.js", import.meta.url).href;
  return { launcher: clusterWorkers({ primary, serialization }), options: { transport: "cluster" } };
}
