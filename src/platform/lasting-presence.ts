// Without /proc a presence is only a pid, which another process may have by now. Where data hangs on the answer, a
// presence also says when it was written, and names a token that the system holds for just as long as its thread.

import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { closeSync, constants, openSync } from "node:fs";
import { createServer, type Server } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { codeOf } from "../api/errors.js";
import { EXCLUSIVE, isWindows } from "./file-names.js";
import { ownPresence, probe, type Life } from "./presence.js";
import { realNow } from "./time-of-day.js";

/** Versions of Node pad a shorter abstract name differently. */
const ABSTRACT_NAME_BYTES = 108;
/** `ps` gives whole seconds, and the time of day may have been corrected. */
const START_SLACK_MS = 2000;

/** libuv's UV_FS_O_TEMPORARY: Windows removes the file when it is closed. */
const TEMPORARY = 0x40;

/** On Linux, a token is the name of a socket that has no file. */
function listen(token: string): Server | undefined {
  const path = `\0hivemap-${token}`.padEnd(ABSTRACT_NAME_BYTES, "-");
  const server = createServer((socket) => socket.destroy()).on("error", () => {});
  return server.listen({ path, exclusive: true }).unref().listening ? server : undefined;
}

/** On Windows, it is a file that is open without sharing. */
function fileOf(token: string): string {
  return join(tmpdir(), `hivemap-${token}`);
}

function isHeld(token: string): boolean {
  try {
    if (!isWindows) return listen(token)?.close() === undefined;
    closeSync(openSync(fileOf(token), "r"));
    return false;
  } catch (error) {
    return codeOf(error) !== "ENOENT";
  }
}

/** Empty where there are none. */
function takeToken(): string {
  const token = randomBytes(12).toString("hex");
  try {
    if (isWindows) openSync(fileOf(token), constants.O_CREAT | constants.O_RDWR | EXCLUSIVE | TEMPORARY);
    else if (process.platform !== "linux" || !listen(token)) return "";
    return isHeld(token) ? token : "";
  } catch {
    return "";
  }
}

function startedAfter(pid: string, time: number): boolean {
  try {
    const env = { ...process.env, LC_ALL: "C", TZ: "UTC" };
    const start = execFileSync("ps", ["-o", "lstart=", "-p", pid], { env, stdio: "pipe", timeout: 2000 });
    return Date.parse(`${start.toString().trim()} UTC`) > time + START_SLACK_MS;
  } catch {
    return false;
  }
}

let own: string | undefined;

/** `probe` takes it too. */
export function lastingPresence(): string {
  if (!ownPresence().startsWith("pid ")) return ownPresence();
  return (own ??= [ownPresence(), realNow(), takeToken()].join(" "));
}

/** Slower than `probe`, and not deceived by a reused pid. */
export function probeClosely(presence: string): Life {
  const life = probe(presence);
  const [kind, , , pid, writtenAt, token] = presence.split(" ");
  if (life !== "alive" || kind !== "pid" || !writtenAt) return life;
  return (token ? !isHeld(token) : startedAfter(pid!, Number(writtenAt))) ? "dead" : "alive";
}
