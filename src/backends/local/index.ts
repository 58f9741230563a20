import { systemRuntime } from "../../platform/runtime.js";
import type { BackendDriver, LogSettings } from "../backend.js";
import type { Disk, Host } from "./host.js";
import { LocalLog, type Site } from "./local-log.js";
import { clusterNetwork } from "./ipc/cluster.js";
import { systemDisk } from "./files/system-disk.js";
import { lease } from "./election/lease.js";
import { ownPresence, probe } from "../../platform/presence.js";
import { socketNetwork } from "./ipc/socket.js";
import { TransientSite, unsyncedDisk } from "./files/transient.js";

export interface LocalOptions {
  readonly transport?: "socket" | "cluster";
  /** A guest never deposes a manager, and gives the role up to the first real member. */
  readonly guest?: boolean;
  /** In place of this machine. */
  readonly host?: Host;
}

export function systemHost(transport: LocalOptions["transport"] = "socket"): Host {
  const network = transport === "cluster" ? clusterNetwork() : socketNetwork;
  return { ...systemRuntime(ownPresence()), disk: systemDisk, network, probe, lease };
}

function lastingSite(disk: Disk, { path }: LogSettings): Site {
  return {
    prepare() {
      disk.makeFolder(path, true);
      return disk.realPath(path);
    },
    isLeftOver: () => false,
    arrived() {},
    left() {},
  };
}

/** The backend for one host: an elected manager orders the log. */
export function localBackend({ transport, guest = false, host = systemHost(transport) }: LocalOptions): BackendDriver {
  return {
    kind: "local",
    runtime: host,
    open: (subscriber, settings) =>
      settings.persist
        ? new LocalLog(host, lastingSite(host.disk, settings), subscriber, settings, guest)
        : new LocalLog(
            { ...host, disk: unsyncedDisk },
            new TransientSite(settings, subscriber.id),
            subscriber,
            { ...settings, name: "store" },
            guest,
          ),
  };
}
