// What every transport and backend must do, shown with real processes. To run it on another one, add a file beside
// socket.test.js that passes its own environment, as test/support/hive.js describes it.
import { describe } from "vitest";
import { atomic } from "./atomic.js";
import { channels } from "./channels.js";
import { durability } from "./durability.js";
import { expiry } from "./expiry.js";
import { loading } from "./loading.js";
import { locks } from "./locks.js";
import { membership } from "./membership.js";
import { replication } from "./replication.js";
import { tags } from "./tags.js";
import { watching } from "./watching.js";

/** Each part is a function of an environment, and declares its tests. */
export const parts = { replication, durability, expiry, tags, atomic, loading, locks, watching, channels, membership };

export function describeConformance(environment) {
  for (const [name, part] of Object.entries(parts)) describe(name, () => part(environment));
}
