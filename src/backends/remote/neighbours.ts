// A member on the same host can be seen to have died, long before its silence would show it.

import type { Runtime } from "../../platform/runtime.js";
import type { Profile } from "../../replica/roster.js";
import { probe } from "../../platform/presence.js";

/** The local backend takes another boot for an earlier one of this host. Here it is most likely another host. */
export function lifeOf({ hostname, presence }: Profile, self: Runtime): ReturnType<typeof probe> {
  const [kind, boot] = presence.split(" ");
  const isNeighbour = kind === "linux" && hostname === self.hostname && self.presence.startsWith(`${kind} ${boot} `);
  return isNeighbour ? probe(presence) : "unknown";
}
