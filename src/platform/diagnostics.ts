import { channel } from "node:diagnostics_channel";
import { debuglog } from "node:util";

/** What each `hivemap:<topic>` channel carries, besides `name`, `path` and `member`. */
interface Topics {
  election: { term: number; manager: string; isManager: boolean };
  snapshot: { position: number; bytes: number; durationMs: number };
  reconnect: { downMs: number };
  error: { error: Error };
}

const channels = {
  election: channel("hivemap:election"),
  snapshot: channel("hivemap:snapshot"),
  reconnect: channel("hivemap:reconnect"),
  error: channel("hivemap:error"),
};

const debug = debuglog("hivemap");

/** One handle's voice on `node:diagnostics_channel` and under `NODE_DEBUG=hivemap`. It never shows stored data. */
export class Diagnostics {
  constructor(
    private readonly handle: { name: string; path: string; member: string },
    private readonly defer: (task: () => void) => void,
  ) {}

  note(text: string): void {
    debug("%s %s: %s", this.handle.name, this.handle.member, text);
  }

  publish<Topic extends keyof Topics>(topic: Topic, details: Topics[Topic]): void {
    if (debug.enabled) {
      const fields = Object.entries(details).map(([key, value]) => `${key}=${String(value)}`);
      this.note(`${topic} ${fields.join(" ")}`);
    }
    if (channels[topic].hasSubscribers) this.defer(() => channels[topic].publish({ ...this.handle, ...details }));
  }
}
