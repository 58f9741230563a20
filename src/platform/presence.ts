// Tells a member that is dead from one that is only silent. On Linux a presence names a thread, with its start time
// against reused ids, and the boot and the process namespace that those ids belong to.

import { existsSync, readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { codeOf } from "../api/errors.js";

/** "dead" is certain. */
export type Life = "alive" | "dead" | "unknown";

function taskStatus(task: string): { state: string; startedAt: string } {
  const stat = readFileSync(`/proc/${task}/stat`, "latin1");
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return { state: fields[0]!, startedAt: fields[19]! };
}

function describeSelf(): string[] {
  try {
    const task = readlinkSync("/proc/thread-self");
    const boot = readFileSync("/proc/sys/kernel/random/boot_id", "latin1").trim();
    return ["linux", boot, readlinkSync("/proc/self/ns/pid"), task, taskStatus(task).startedAt];
  } catch {
    return ["pid", "", hostname(), String(process.pid)];
  }
}

let self: string[] | undefined;

export function ownPresence(): string {
  return (self ??= describeSelf()).join(" ");
}

export function probe(presence: string): Life {
  const [kind, boot, namespace, task = "", startedAt] = presence.split(" ");
  self ??= describeSelf();
  if (kind !== self[0] || !/^\d+(\/task\/\d+)?$/.test(task)) return "unknown";
  if (boot !== self[1]) return "dead";
  if (namespace !== self[2]) return "unknown";
  try {
    process.kill(parseInt(task), 0);
    if (kind !== "linux") return "alive";
    const status = taskStatus(task);
    return status.startedAt !== startedAt || status.state === "Z" || status.state === "X" ? "dead" : "alive";
  } catch (error) {
    const code = codeOf(error);
    return code === "ESRCH" || (code === "ENOENT" && existsSync(`/proc/${self[3]}`)) ? "dead" : "unknown";
  }
}
