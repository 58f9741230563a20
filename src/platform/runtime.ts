import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { Runtime } from "../backends/backend.js";
import { systemClock } from "./clock.js";

/** This process, as a handle sees it. */
export function systemRuntime(presence = ""): Runtime {
  return {
    clock: systemClock,
    pid: process.pid,
    hostname: hostname(),
    presence,
    randomId: () => randomBytes(9).toString("base64url"),
  };
}
