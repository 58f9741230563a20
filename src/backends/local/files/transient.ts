// `persist: false`. The store runs as any other, log and fence included, so a change of manager loses nothing. But
// its files lie in a private temporary folder, are never synced, and go with the last member.

import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { codeOf, StorageError } from "../../../api/errors.js";
import type { LogSettings } from "../../backend.js";
import { quietly, type Disk } from "../host.js";
import type { Site } from "../local-log.js";
import { systemDisk } from "./system-disk.js";
import { ownPresence, probe } from "../../../platform/presence.js";
import { isPrivateFolder } from "../ipc/socket.js";

export const unsyncedDisk: Disk = {
  ...systemDisk,
  open: (path, mode) => Object.assign(systemDisk.open(path, mode), { sync: () => Promise.resolve() }),
  syncFolder: () => Promise.resolve(),
};

/** The folder need not exist, and is not made. */
function realPath(path: string): string {
  return fs.existsSync(path) ? fs.realpathSync(path) : join(realPath(dirname(path)), basename(path));
}

/** Marks a handle that uses the folder. It holds the handle's presence. */
const VISITOR = "visitor-";
/** A second name for that file, once the handle holds the data. */
const MEMBER = "member-";
const BIN = ".bin-";

type Life = ReturnType<typeof probe>;

function lives(folder: string, prefix: string): Map<string, Life> {
  const found = new Map<string, Life>();
  for (const name of fs.readdirSync(folder)) {
    const path = join(folder, name);
    if (name.startsWith(prefix)) quietly(() => found.set(path, probe(fs.readFileSync(path, "utf8"))));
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
function removeUnlessKept(folder: string, keeps: (life: Life) => boolean): void {
  const kept = (): boolean => [...lives(folder, VISITOR).values()].some(keeps);
  if (kept()) return;
  const bin = fs.mkdtempSync(folder + BIN);
  try {
    if (!kept()) fs.renameSync(folder, join(bin, "store"));
  } finally {
    discard(bin);
  }
}

/** Removes what killed applications left. They may never open the same store again. */
function sweep(base: string): void {
  for (const name of fs.readdirSync(base)) {
    const path = join(base, name);
    quietly(() => (name.includes(BIN) ? discard(path) : removeUnlessKept(path, (life) => life !== "dead")));
  }
}

const open = new Set<TransientSite>();

function leaveAll(): void {
  for (const site of open) quietly(() => site.left());
}

export class TransientSite implements Site {
  /** It exists only once `prepare` has run. */
  readonly folder: string;
  private holdsData = false;

  constructor(
    { path, name }: LogSettings,
    private readonly member: string,
  ) {
    const digest = createHash("sha256")
      .update(join(realPath(path), name))
      .digest("base64url");
    this.folder = join(tmpdir(), `hivemap-${process.geteuid?.() ?? "user"}`, digest.slice(0, 16));
  }

  prepare(): string {
    const base = dirname(this.folder);
    fs.mkdirSync(base, { recursive: true, mode: 0o700 });
    if (!isPrivateFolder(base)) {
      throw new StorageError(
        "ERR_IO",
        `${base} is not this user's private folder. Remove it, or set TMPDIR to another.`,
      );
    }
    if (open.size === 0) {
      process.on("exit", leaveAll);
      quietly(() => sweep(base));
    }
    open.add(this);
    while (!fs.existsSync(this.marker(VISITOR))) this.enter();
    if (this.holdsData) this.arrived();
    return fs.realpathSync(this.folder);
  }

  /** If no handle that holds the data lives, the data has had its time. */
  isLeftOver(): boolean {
    for (const [path, life] of lives(this.folder, VISITOR)) {
      if (life === "dead") [path, join(this.folder, MEMBER + basename(path).slice(VISITOR.length))].forEach(discard);
    }
    return ![...lives(this.folder, MEMBER).values()].includes("alive");
  }

  arrived(): void {
    this.holdsData = true;
    if (!fs.existsSync(this.marker(MEMBER))) fs.linkSync(this.marker(VISITOR), this.marker(MEMBER));
  }

  left(): void {
    if (!open.delete(this)) return;
    if (open.size === 0) process.off("exit", leaveAll);
    discard(this.marker(MEMBER));
    discard(this.marker(VISITOR));
    removeUnlessKept(this.folder, (life) => life === "alive");
  }

  private marker(prefix: string): string {
    return join(this.folder, prefix + this.member);
  }

  /** If the marker is there afterwards, nobody is about to remove the folder. */
  private enter(): void {
    const base = dirname(this.folder);
    try {
      fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      fs.writeFileSync(this.marker(VISITOR), ownPresence(), { mode: 0o600 });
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
