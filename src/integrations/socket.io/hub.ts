import { hostname } from "node:os";
import type { Member, Storage } from "../../index.js";
import { report } from "../common/report.js";

export interface Settings {
  prefix: string;
  heartbeatInterval: number;
  heartbeatTimeout: number;
  maxPackets: number;
  maxPacketBytes: number;
}

interface Listener {
  announce(): void;
  forget(process: string): void;
}

export function processOf(member: Pick<Member, "pid" | "hostname">): string {
  return `${member.pid}@${member.hostname}`;
}

/** What the adapters of one server share, so that a thousand namespaces add one set of listeners to the handle. */
export class Hub {
  readonly self = processOf({ pid: process.pid, hostname: hostname() });
  private readonly adapters = new Set<Listener>();

  constructor(
    readonly storage: Storage,
    readonly settings: Settings,
  ) {}

  add(adapter: Listener): void {
    if (this.adapters.add(adapter).size === 1) this.storage.on("leave", this.left).on("connect", this.connected);
  }

  remove(adapter: Listener): void {
    this.adapters.delete(adapter);
    if (this.adapters.size === 0) this.storage.off("leave", this.left).off("connect", this.connected);
  }

  /** Runs `write`, and reports its failure, which Socket.IO would hide. */
  attempt(write: () => void): void {
    try {
      write();
    } catch (error) {
      report(this.storage, error as Error);
    }
  }

  /** The store knows of a death long before the heartbeat does. */
  private readonly left = (member: Member): void => {
    const gone = processOf(member);
    if (this.storage.closed || this.storage.members().some((other) => processOf(other) === gone)) return;
    for (const adapter of this.adapters) adapter.forget(gone);
  };

  /** The others may have given this process up while it was away. */
  private readonly connected = (): void => {
    for (const adapter of this.adapters) adapter.announce();
  };
}
