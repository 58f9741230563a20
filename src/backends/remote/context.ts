import type { Runtime } from "../../platform/runtime.js";
import type { Reporter } from "../../replica/log-link.js";
import type { Faults } from "./faults.js";
import type { Feed } from "./feed.js";
import type { Channel, Server } from "./server.js";
import type { Steps } from "./steps.js";

/** What the backend was given. */
export interface Site {
  readonly server: Server;
  readonly runtime: Runtime;
  readonly retainBytes: number;
  /** A guest holds the lease only while no real member runs, and gives it up to the first that comes. */
  readonly guest: boolean;
  /** Whether it may convert a store of format 1. If not, it can only read one. */
  readonly migrate: boolean;
}

/** What the parts of a link share. */
export interface Context {
  readonly site: Site;
  readonly replica: Reporter;
  readonly feed: Feed;
  readonly channel: Channel;
  readonly steps: Steps;
  readonly faults: Faults;
  /** Ends early with the link. */
  readonly sleep: (ms: number) => Promise<void>;
}
