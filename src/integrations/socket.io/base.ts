// Imported as a whole, so that an old release gives the error below and not one about a missing name.
import * as base from "socket.io-adapter";
import { StorageError } from "../../index.js";

export const { Adapter, ClusterAdapterWithHeartbeat, MessageType } = base;

if (!ClusterAdapterWithHeartbeat || !MessageType) {
  const message = "hivemap/socket.io needs socket.io-adapter 2.5.5 or later. Update it, and Socket.IO to 4.6 or later.";
  throw new StorageError("ERR_INCOMPATIBLE", message);
}
