import { Failure } from "../failure.js";
import type { Access } from "./guest.js";

export function reachRedis(): Promise<Access> {
  throw new Failure("This build has no Redis backend.");
}
