// `persist: false`. The store runs as any other, log and fence included, so a change of manager loses nothing. But
// its files lie in a private temporary folder, are never synced, and go with the last member.

import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { codeOf, StorageError } from "../../../api/errors.js";
import type { LogSettings } from "../../../log/driver.js";
import { foldCase } from "../../../platform/file-names.js";
import { lastingPresence, probeClosely } from "../../../platform/lasting-presence.js";
import { probe, type Life } from "../../../platform/presence.js";
import { onExit } from "../../../platform/runtime.js";
import { realNow } from "../../../platform/time-of-day.js";
import { changedUserAdvice } from "../../../platform/user.js";
import { livingIncumbent } from "../election/seat.js";
import { quietly, type Disk, type Site } from "../host.js";
import { Folder, unlessMissing } from "./folder.js";
import { systemDisk } from "./system-disk.js";
import { isPrivateFolder } from "../ipc/socket.js";

export const unsyncedDisk: Disk = {
  ...systemDisk,
  open: (path, mode) => Object.assign(systemDisk.open(path, mode), { sync: () => Promise.resolve(), syncNow() {} }),
  syncFolderNow() {},
  syncFolder: () => Promise.resolve(),
};

/** The folder need not exist, and is not made. */
function realPath(path: string): string {
  if (fs.existsSync(path)) return systemDisk.realPath(path);
  return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
}

/** Marks a handle that uses the folder. It holds the handle's presence. */
const VISITOR = "visitor-";
/** A second name for that file. The earlier release gave it only to handles that held the data, and looks for it. */
const MEMBER = "member-";
const BIN = ".bin-";
/** A handle has stood for election by then. */
const ARRIVAL_MS = 2000;

/** The presence in each marker, by its path. */
function markers(folder: string, prefix: string): [path: string, presence: string][] {
  const found: [string, string][] = [];
  for (const name of fs.readdirSync(folder)) {
    const path = join(folder, name);
    if (name.startsWith(prefix)) quietly(() => found.push([path, fs.readFileSync(path, "utf8")]));
  }
  return found;
}

function discard(path: string): void {
  fs.rmSync(path, { recursive: true, force: true });
}

/**
 * Removes a store's folder unless a handle keeps it. A newcomer may arrive between the look and the removal, so the
 * folder goes by a rename into a bin that is made first: the newcomer removes the bins, and the rename then fails.
 */
function removeUnless(folder: string, kept: () => boolean): void {
  if (kept()) return;
  const bin = fs.mkdtempSync(folder + BIN);
  try {
    if (!kept()) systemDisk.renameNow(folder, join(bin, "store"));
  } finally {
    discard(bin);
  }
}

function hasVisitor(folder: string, counts: (life: Life) => boolean): boolean {
  return markers(folder, VISITOR).some(([, presence]) => counts(probe(presence)));
}

/** Removes what killed applications left. They may never open the same store again. */
function sweep(base: string): void {
  for (const name of fs.readdirSync(base)) {
    const path = join(base, name);
    quietly(() =>
      name.includes(BIN) ? discard(path) : removeUnless(path, () => hasVisitor(path, (life) => life !== "dead")),
    );
  }
}

let sites = 0;

export class TransientSite implements Site {
  /** It exists only once `prepare` has run. */
  readonly folder: string;
  private hasEntered = false;
  private cancelExit: (() => void) | undefined;

  constructor(
    { path, name }: Pick<LogSettings, "path" | "name">,
    private readonly member: string,
  ) {
    const digest = createHash("sha256")
      .update(foldCase(join(realPath(path), name)))
      .digest("base64url");
    this.folder = join(tmpdir(), `hivemap-${process.geteuid?.() ?? "user"}`, digest.slice(0, 16));
  }

  prepare(): string {
    const base = dirname(this.folder);
    fs.mkdirSync(base, { recursive: true, mode: 0o700 });
    if (!isPrivateFolder(base)) {
      const advice = changedUserAdvice() ?? "Remove it, or set TMPDIR to another.";
      throw new StorageError("ERR_IO", `${base} is not this user's private folder. ${advice}`);
    }
    if (sites === 0) quietly(() => sweep(base));
    if (!this.cancelExit) sites++;
    this.cancelExit ??= onExit(() => quietly(() => this.left()), "last");
    // Nothing is read or appended before it is settled whose the files are.
    while (!this.hasEntered && fs.existsSync(this.folder) && !this.isRunning()) {
      unlessMissing(() => removeUnless(this.folder, () => this.isRunning()));
    }
    while (!fs.existsSync(this.marker(MEMBER))) this.enter();
    this.hasEntered = true;
    return systemDisk.realPath(this.folder);
  }

  /** If no member lives, the data has had its time. Of those that cannot be seen from here, the lease tells. */
  isRunning(): boolean {
    const found = unlessMissing(() => markers(this.folder, MEMBER)) ?? [];
    const isRecent = (path: string): boolean => realNow() - (systemDisk.stat(path)?.modifiedMs ?? 0) < ARRIVAL_MS;
    const hasManager = (): boolean => !!livingIncumbent({ disk: systemDisk, probe }, new Folder(this.folder, "store"));
    return found.some(([path, presence]) => {
      const life = probeClosely(presence);
      return life === "alive" || (life === "unknown" && (isRecent(path) || hasManager()));
    });
  }

  left(): void {
    if (!this.cancelExit) return;
    this.cancelExit();
    this.cancelExit = undefined;
    sites--;
    discard(this.marker(MEMBER));
    discard(this.marker(VISITOR));
    removeUnless(this.folder, () => hasVisitor(this.folder, (life) => life === "alive"));
  }

  private marker(prefix: string): string {
    return join(this.folder, prefix + this.member);
  }

  /** If the marker is there afterwards, nobody is about to remove the folder. */
  private enter(): void {
    const base = dirname(this.folder);
    try {
      fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      fs.writeFileSync(this.marker(VISITOR), lastingPresence(), { mode: 0o600 });
      systemDisk.link(this.marker(VISITOR), this.marker(MEMBER));
      for (const [path, presence] of [...markers(this.folder, MEMBER), ...markers(this.folder, VISITOR)])
        if (probe(presence) === "dead") discard(path);
    } catch (error) {
      if (codeOf(error) === "ENOENT") return;
      // An empty marker would pass for a whole one.
      discard(this.marker(VISITOR));
      throw error;
    }
    // A bin that cannot be removed has just been filled.
    const bins = fs.readdirSync(base).filter((name) => name.startsWith(basename(this.folder) + BIN));
    for (const name of bins) quietly(() => discard(join(base, name)));
  }
}
