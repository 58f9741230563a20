import { Folder } from "../../backends/local/files/folder.js";
import { isForeign } from "../../backends/local/files/snapshot-file.js";
import { systemDisk } from "../../backends/local/files/system-disk.js";
import { localBackend } from "../../backends/local/index.js";
import { Goal } from "../../replica/log-link.js";
import { describeMember } from "../../replica/membership.js";
import type { Replica } from "../../replica/replica.js";
import { Storage } from "../../storage.js";
import type { Member } from "../../api/types.js";
import { Failure } from "../failure.js";
import { tell } from "../output.js";
import { FileReplica } from "./file-replica.js";
import { find, isRunning, lastManagerOf, locate, managerOf } from "./locate.js";
import { actAsOwner } from "./owner.js";
import { reachServer } from "./server.js";
import type { Access, Purpose, Target } from "./target.js";

/** The most that any member can allow, so that the command has no limit of its own. */
export const MAX_VALUE_BYTES = 1024 ** 3;

/** The transport of the application, if one is running. */
async function transportOf(folder: Folder): Promise<string> {
  const manager = managerOf(folder);
  const transport = (manager ?? lastManagerOf(folder))?.transport ?? "socket";
  if (manager || transport === "socket") return transport;
  // Between two managers, the command would take the role and lock the application's members out.
  return isRunning(folder, (await FileReplica.read(folder)).state) ? transport : "socket";
}

async function reachLocal(target: Target, purpose: Purpose): Promise<Access> {
  const location = purpose === "create" ? find(target) : locate(target);
  const { folder, persist } = location ?? { folder: new Folder(target.path, target.name), persist: true };
  const transport = await transportOf(folder);
  if (transport !== "socket") {
    throw new Failure(
      `The application uses the transport "${transport}", which only its own workers can join. ` +
        "While it runs, the command can read the store but not change it.",
    );
  }
  if (persist) actAsOwner(folder);
  // No release of hivemap can be in need of a cluster-storage file, and the original is kept.
  const migrate = purpose === "migrate" || (purpose !== "observe" && isForeign(systemDisk, folder.snapshot));
  return {
    options: { path: target.path, persist, backend: localBackend({ guest: true, migrate }) },
    exists: !!location,
  };
}

/** The command's handle. It never takes the manager's role from an application, and sets no limit or TTL. */
export class Guest {
  readonly store: Storage;
  readonly replica: Replica;
  private leaving: Promise<void> | undefined;

  private constructor(
    private readonly target: Target,
    private readonly access: Access,
  ) {
    const limits = { timeout: target.timeout, maxValueBytes: MAX_VALUE_BYTES };
    this.store = new Storage(target.name, { ...access.options, ...limits, metadata: { role: "hivemap command" } });
    this.replica = Storage.replicaOf(this.store);
    // A fault that matters rejects the call that is waiting.
    this.store.on("error", () => {});
  }

  /** Resolves once the replica is up to date. */
  static async enter(target: Target, purpose: Purpose): Promise<Guest> {
    const reach = target.server ? reachServer : reachLocal;
    const guest = new Guest(target, await reach(target, purpose));
    // A handle that is leaving follows the log and passes hints, but does not ask for a place on the roster.
    if (purpose === "observe") guest.replica.membership.leaving = true;
    try {
      await guest.store.sync();
    } catch (error) {
      await guest.replica.stop();
      throw error;
    }
    if (!guest.access.exists)
      tell(`Created the store ${JSON.stringify(target.name)} in ${target.server?.shown ?? target.path}.`);
    return guest;
  }

  static async visit<T>(target: Target, purpose: Purpose, work: (guest: Guest) => T | Promise<T>): Promise<T> {
    const guest = await Guest.enter(target, purpose);
    let result: T;
    try {
      result = await work(guest);
    } catch (error) {
      await guest.leave().catch(() => {});
      throw error;
    }
    await guest.leave();
    return result;
  }

  members(): Member[] {
    const { roster } = this.replica.state;
    return roster.active().map((member) => describeMember(member, roster));
  }

  /** Unlike `close()`, it makes no application write a snapshot. */
  leave(): Promise<void> {
    return (this.leaving ??= this.depart().finally(() => this.replica.stop()));
  }

  private async depart(): Promise<void> {
    const { replica, store } = this;
    if (!replica.hasJoined) return;
    const alone = replica.state.roster.active().length === 1;
    if (store.isManager || (this.target.server && alone && replica.outbox.acknowledged > 0)) return store.close();
    await replica.barrier();
    await replica.leave(Goal.Sync);
  }
}
