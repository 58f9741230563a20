// Finds a store on this host, and whether it runs, without creating anything.

import * as fs from "node:fs";
import { basename, dirname, isAbsolute, join } from "node:path";
import { leasePath, readIncumbent, type Claim } from "../../backends/local/election/seat.js";
import { Folder, parseItems } from "../../backends/local/files/folder.js";
import { systemDisk } from "../../backends/local/files/system-disk.js";
import { probe } from "../../platform/presence.js";
import { isPrivateFolder, socketNetwork } from "../../backends/local/ipc/socket.js";
import { TransientSite } from "../../backends/local/files/transient.js";
import { codeOf } from "../../api/errors.js";
import { Failure } from "../failure.js";
import { become, otherOwner } from "./owner.js";
import type { Target } from "./target.js";

/** A manager that has not renewed its lease for this long, and cannot be seen from here, counts as gone. */
const LEASE_MS = 10_000;
const NAMES_SHOWN = 10;

export interface Location {
  readonly folder: Folder;
  readonly persist: boolean;
}

/** What `read` gives, or `undefined` if its file is not there. */
export function unlessMissing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

/** A store with `persist: false` lies in a temporary folder of its user's, and exists only while a member lives. */
function findTransient(target: Target): Location | undefined {
  const site = new TransientSite(target, "");
  const path = site.folder;
  if (!fs.existsSync(path)) return findOwnersTransient(target, path);
  const running = isPrivateFolder(dirname(path)) && unlessMissing(() => !site.isLeftOver());
  return running ? { folder: new Folder(fs.realpathSync(path), "store"), persist: false } : undefined;
}

/** Root takes the application's user to be the owner of the store's `path`. */
function findOwnersTransient(target: Target, rootsFolder: string): Location | undefined {
  const owner = otherOwner(target.path);
  if (!owner || !fs.existsSync(join(rootsFolder, "../..", `hivemap-${owner.uid}`, basename(rootsFolder))))
    return undefined;
  become(owner);
  return process.geteuid!() === owner.uid ? findTransient(target) : undefined;
}

function findLasting({ path, name }: Target): Location | undefined {
  const folder = unlessMissing(() => new Folder(fs.realpathSync(path), name));
  if (!folder) return undefined;
  const hasSnapshot = [folder.snapshot, folder.base].some((file) => unlessMissing(() => fs.statSync(file)));
  const items = parseItems(unlessMissing(() => fs.readdirSync(folder.path)) ?? []);
  return hasSnapshot || items.length > 0 ? { folder, persist: true } : undefined;
}

export function find(target: Target): Location | undefined {
  return findTransient(target) ?? findLasting(target);
}

/** Like `find`, but fails if there is no such store. */
export function locate(target: Target): Location {
  const found = find(target);
  if (found) return found;
  const files = unlessMissing(() => fs.readdirSync(target.path));
  const names = (files ?? []).filter((file) => file.endsWith(".db")).map((file) => JSON.stringify(file.slice(0, -3)));
  const hint =
    names.length > 0 ? `It holds ${names.slice(0, NAMES_SHOWN).join(", ")}.` : "Name its folder with --path.";
  const problem = `There is no store ${JSON.stringify(target.name)} in ${target.path}`;
  throw new Failure(files ? `${problem}. ${hint}` : `${problem}: there is no such folder.`);
}

/** The claim of the store's manager, if it runs. */
export async function managerOf(folder: Folder): Promise<Claim | undefined> {
  const claim = unlessMissing(() => readIncumbent(systemDisk, folder).claim);
  const life = claim && probe(claim.presence);
  if (!claim || life === "dead") return undefined;
  const here = claim.folder === folder.path;
  if (here && life === "alive") return claim;

  // Either the manager is in another container, or this folder is a copy.
  const seat = folder.file(claim.seat);
  if (claim.transport === "socket" && (here || !isAbsolute(claim.address))) {
    const connection = await socketNetwork.connect(claim.address, seat);
    if (typeof connection === "object") connection.close();
    if (connection !== "missing") return connection === "refused" ? undefined : claim;
  }
  const renewedAt = systemDisk.stat(leasePath(seat))?.modifiedMs ?? 0;
  return life === "unknown" && Date.now() - renewedAt < LEASE_MS ? claim : undefined;
}
