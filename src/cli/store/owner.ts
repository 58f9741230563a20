import * as fs from "node:fs";
import { dirname } from "node:path";
import { quietly } from "../../backends/local/host.js";
import { messageOf } from "../../api/errors.js";
import { Failure } from "../failure.js";

export interface Owner {
  readonly path: string;
  readonly uid: number;
  readonly gid: number;
}

/** Where root runs the command: who owns `path`, or the nearest folder above it that exists, if that is another user. */
export function otherOwner(path: string): Owner | undefined {
  if (process.geteuid?.() !== 0) return undefined;
  if (!fs.existsSync(path)) return otherOwner(dirname(path));
  const { uid, gid } = fs.statSync(path);
  return uid === 0 ? undefined : { path, uid, gid };
}

function canReach(path: string): boolean {
  try {
    fs.statSync(path);
    return true;
  } catch {
    return false;
  }
}

/** Makes this process the owner's for good. If the owner cannot even reach the path, the application is root's too. */
export function become({ path, uid, gid }: Owner): void {
  try {
    // The way to the path may lead through one of the owner's other groups. Not every user id has any.
    quietly(() => (process as unknown as { initgroups(user: number, group: number): void }).initgroups(uid, gid));
    process.setegid!(gid);
    process.seteuid!(uid);
    const reachable = canReach(path);
    process.seteuid!(0);
    // The real ids too: while they differ from the effective ones, Node ignores TMPDIR.
    process.setgid!(reachable ? gid : process.getgid!());
    if (reachable) process.setuid!(uid);
  } catch (error) {
    throw new Failure(
      `Cannot act as user ${uid}, who owns ${path} (${messageOf(error)}). Run the command as that user.`,
    );
  }
}

/** A store's files are private to their owner, so any that root made would lock the application out. */
export function actAsOwner({ path, snapshot }: { path: string; snapshot: string }): void {
  // Before either exists, the folder that is to hold them decides.
  const owner = otherOwner(fs.existsSync(path) ? path : snapshot);
  if (owner) become(owner);
}
