// `persist: false`. The store runs as any other, log and fence included, so a change of manager loses nothing. But
// its files lie in a private temporary folder, are never synced, and go with the last member.

import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { StorageError } from "../../../errors.js";
import type { LogSettings } from "../../backend.js";
import { quietly, type Disk } from "../host.js";
import type { Site } from "../local-log.js";
import { systemDisk } from "./disk.js";
import { ownPresence, probe } from "./presence.js";
import { isPrivateFolder } from "./socket.js";

export const unsyncedDisk: Disk = {
  ...systemDisk,
  open: (path, mode) => Object.assign(systemDisk.open(path, mode), { sync: () => Promise.resolve() }),
  syncFolder: () => Promise.resolve(),
};

/** The folder need not exist, and is not made. */
function realPath(path: string): string {
  return fs.existsSync(path) ? fs.realpathSync(path) : join(realPath(dirname(path)), basename(path));
}

/** Where the files of this store lie. Nothing is created. */
export function transientFolder(path: string, name: string): string {
  const digest = createHash("sha256")
    .update(join(realPath(path), name))
    .digest("base64url");
  return join(tmpdir(), `hivemap-${process.geteuid?.() ?? "user"}`, digest.slice(0, 16));
}

const MARKER = "member-";
const open = new Set<TransientSite>();

function leaveAll(): void {
  for (const site of open) quietly(() => site.left());
}

export class TransientSite implements Site {
  private readonly folder: string;
  private readonly marker: string;

  constructor({ path, name }: LogSettings, member: string) {
    this.folder = transientFolder(path, name);
    this.marker = join(this.folder, MARKER + member);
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
    fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    return fs.realpathSync(this.folder);
  }

  /** Each member that holds the data leaves a marker. If none of them lives, the data has had its time. */
  isLeftOver(): boolean {
    let nobody = true;
    for (const name of fs.readdirSync(this.folder)) {
      if (!name.startsWith(MARKER)) continue;
      quietly(() => {
        const path = join(this.folder, name);
        const life = probe(fs.readFileSync(path, "utf8"));
        if (life === "alive") nobody = false;
        else if (life === "dead") fs.unlinkSync(path);
      });
    }
    return nobody;
  }

  arrived(): void {
    if (open.size === 0) process.on("exit", leaveAll);
    open.add(this);
    if (!fs.existsSync(this.marker)) fs.writeFileSync(this.marker, ownPresence(), { mode: 0o600 });
  }

  left(): void {
    if (!open.delete(this)) return;
    if (open.size === 0) process.off("exit", leaveAll);
    fs.rmSync(this.marker, { force: true });
    if (this.isLeftOver()) fs.rmSync(this.folder, { recursive: true, force: true });
  }
}
