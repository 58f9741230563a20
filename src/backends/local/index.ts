import type { DriverFactory, LogSettings } from "../../log/driver.js";
import { block } from "../../platform/clock.js";
import { ownPresence, probe } from "../../platform/presence.js";
import { systemRuntime } from "../../platform/runtime.js";
import { noteUser } from "../../platform/user.js";
import { lease } from "./election/lease.js";
import { systemDisk } from "./files/system-disk.js";
import { TransientSite, unsyncedDisk } from "./files/transient.js";
import { quietly, type Disk, type Host, type Site } from "./host.js";
import { clusterNetwork } from "./ipc/cluster.js";
import { socketNetwork } from "./ipc/socket.js";
import { LocalDriver, type Role } from "./local-driver.js";

export interface LocalOptions extends Partial<Role> {
  readonly transport?: "socket" | "cluster";
  /** In place of this machine. */
  readonly host?: Host;
}

export function systemHost(transport: LocalOptions["transport"] = "socket"): Host {
  const network = transport === "cluster" ? clusterNetwork() : socketNetwork;
  return { ...systemRuntime(ownPresence()), disk: systemDisk, network, probe, lease, block };
}

function lastingSite(disk: Disk, { path }: LogSettings): Site {
  return {
    prepare() {
      disk.makeFolder(path, true);
      return disk.realPath(path);
    },
    left() {},
  };
}

/** The backend for one host: a log file that every member appends to. */
export function localBackend(options: LocalOptions): DriverFactory {
  const { transport, guest = false, migrate = !guest, host = systemHost(transport) } = options;
  const role = { guest, migrate };
  return {
    kind: "local",
    runtime: host,
    open(member, settings) {
      noteUser();
      if (settings.persist) return new LocalDriver(host, lastingSite(host.disk, settings), member, settings, role);
      const site = new TransientSite(settings, member.replica.id);
      // The handle holds the store from here on. If it cannot, opening says why.
      quietly(() => site.prepare());
      return new LocalDriver({ ...host, disk: unsyncedDisk }, site, member, { ...settings, name: "store" }, role);
    },
  };
}
