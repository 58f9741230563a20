import cluster from "node:cluster";
import { processWide } from "./backends/local/ipc/cluster-messages.js";
import { Relay } from "./backends/local/ipc/cluster-relay.js";
import { StorageError } from "./api/errors.js";

/**
 * Passes on the messages of every store that has `transport: "cluster"`. Call it in the primary, before forking.
 * It holds no data and does not keep the process alive. A second call does nothing.
 */
export function relay(): void {
  if (!cluster.isPrimary) {
    throw new StorageError("ERR_INVALID_ARGUMENT", "relay() was called in a worker. Call it in the cluster's primary.");
  }
  processWide<Relay>("relay").current ??= new Relay();
}
