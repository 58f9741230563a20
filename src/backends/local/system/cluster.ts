import { StorageError } from "../../../errors.js";
import type { Network } from "../host.js";

export function clusterNetwork(): Network {
  throw new StorageError("ERR_INVALID_ARGUMENT", 'The transport "cluster" is not available. Use "socket".');
}
