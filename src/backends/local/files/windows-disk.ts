// What Windows does differently: a file that anyone has open, be it a member or a virus scanner, cannot be replaced,
// and one that is removed keeps its name, refusing everything, until they have closed it.

import { existsSync, realpathSync } from "node:fs";
import { dirname } from "node:path";
import { codeOf } from "../../../api/errors.js";
import { block, systemClock } from "../../../platform/clock.js";
import type { Disk } from "../host.js";
import { unlessMissing } from "./folder.js";

const RETRY_MS = 10;
/** The first is well within a call's default timeout. The second blocks the thread. */
const PATIENCE_MS = { waiting: 5000, blocking: 500 };

function isInUse(error: unknown): boolean {
  return ["EPERM", "EBUSY", "EACCES"].includes(codeOf(error) ?? "");
}

/** Gives the error of a missing file for one that is only waiting to go. */
function asMissing(error: unknown, path: string): unknown {
  const isGoing = codeOf(error) === "EPERM" && !existsSync(path) && existsSync(dirname(path));
  return isGoing ? Object.assign(error as Error, { code: "ENOENT" }) : error;
}

function onExisting<T>(path: string, use: () => T): T {
  try {
    return use();
  } catch (error) {
    throw asMissing(error, path);
  }
}

/** It keeps the process alive, because nothing else does at the end of `close()`. */
function pause(): Promise<void> {
  return new Promise((resolve) => systemClock.after(RETRY_MS, resolve).keepAlive(true));
}

async function retrying(path: string, attempt: () => Promise<void>): Promise<void> {
  for (const until = systemClock.monotonic() + PATIENCE_MS.waiting; ; await pause()) {
    try {
      return await attempt();
    } catch (error) {
      if (!isInUse(asMissing(error, path)) || systemClock.monotonic() > until) throw error;
    }
  }
}

function retryingNow(path: string, attempt: () => void): void {
  for (const until = systemClock.monotonic() + PATIENCE_MS.blocking; ; block(RETRY_MS)) {
    try {
      return onExisting(path, attempt);
    } catch (error) {
      if (!isInUse(error) || systemClock.monotonic() > until) throw error;
    }
  }
}

export function forWindows(disk: Disk): Disk {
  return {
    ...disk,
    realPath(path) {
      try {
        // Only this one spells out a short name such as PROGRA~1. Some virtual drives refuse it.
        return realpathSync.native(path);
      } catch {
        return disk.realPath(path);
      }
    },
    stat: (path) => unlessMissing(() => onExisting(path, () => disk.stat(path))),
    open: (path, mode) => (mode === "create" ? disk.open(path, mode) : onExisting(path, () => disk.open(path, mode))),
    rename: (from, to) => retrying(from, () => disk.rename(from, to)),
    renameNow: (from, to) => retryingNow(from, () => disk.renameNow(from, to)),
    discard: (path) =>
      retrying(path, () => disk.discard(path)).catch((error: unknown) => {
        if (codeOf(error) !== "ENOENT") throw error;
      }),
    // A folder cannot be opened for that, and NTFS journals its names.
    syncFolder: () => Promise.resolve(),
    syncFolderNow() {},
  };
}
