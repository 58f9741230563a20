// Finds a store on this host, and whether it runs, without creating anything.

import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { livingIncumbent, readClaim, readIncumbent, type Claim } from "../../backends/local/election/seat.js";
import { Folder, listItems, unlessMissing } from "../../backends/local/files/folder.js";
import { systemDisk as disk } from "../../backends/local/files/system-disk.js";
import { TransientSite } from "../../backends/local/files/transient.js";
import { isPrivateFolder } from "../../backends/local/ipc/socket.js";
import { probe } from "../../platform/presence.js";
import type { State } from "../../replica/state.js";
import { Failure } from "../failure.js";
import { become, otherOwner } from "./owner.js";
import type { Target } from "./target.js";

const NAMES_SHOWN = 10;

export interface Location {
  readonly folder: Folder;
  readonly persist: boolean;
}

/** A store with `persist: false` lies in a temporary folder of its user's, and exists only while a member lives. */
function findTransient(target: Target): Location | undefined {
  const site = new TransientSite(target, "");
  const path = site.folder;
  if (!fs.existsSync(path)) return findOwnersTransient(target, path);
  const running = isPrivateFolder(dirname(path)) && site.isRunning();
  return running ? { folder: new Folder(disk.realPath(path), "store"), persist: false } : undefined;
}

/** Root takes the application's user to be the owner of the store's `path`. */
function findOwnersTransient(target: Target, rootsFolder: string): Location | undefined {
  const owner = otherOwner(target.path);
  if (!owner || !fs.existsSync(join(rootsFolder, "../..", `hivemap-${owner.uid}`, basename(rootsFolder))))
    return undefined;
  become(owner);
  return process.geteuid!() === owner.uid ? findTransient(target) : undefined;
}

function isFolder(path: string): boolean {
  return unlessMissing(() => fs.statSync(path).isDirectory()) ?? false;
}

function findLasting({ path, name }: Target): Location | undefined {
  if (!isFolder(path)) return undefined;
  const folder = new Folder(disk.realPath(path), name);
  return dataFiles(folder).length + listItems(disk, folder).length > 0 ? { folder, persist: true } : undefined;
}

export function find(target: Target): Location | undefined {
  return findTransient(target) ?? findLasting(target);
}

/** Like `find`, but fails if there is no such store. */
export function locate(target: Target): Location {
  const found = find(target);
  if (found) return found;
  const files = isFolder(target.path) ? fs.readdirSync(target.path) : undefined;
  const names = (files ?? []).filter((file) => file.endsWith(".db")).map((file) => JSON.stringify(file.slice(0, -3)));
  const hint =
    names.length > 0 ? `It holds ${names.slice(0, NAMES_SHOWN).join(", ")}.` : "Name its folder with --path.";
  const problem = `There is no store ${JSON.stringify(target.name)} in ${target.path}`;
  throw new Failure(files ? `${problem}. ${hint}` : `${problem}: there is no such folder.`);
}

/** The snapshot and the log, in either format. */
export function dataFiles(folder: Folder): string[] {
  const segments = listItems(disk, folder).filter(({ kind }) => kind === "log" || kind === "old-log");
  return [folder.snapshot, folder.base, ...segments.map(({ name }) => folder.file(name))].filter((path) =>
    disk.stat(path),
  );
}

/** Changes with any write to those. */
export function stampOf(folder: Folder): string {
  return JSON.stringify(dataFiles(folder).map((path) => [path, disk.stat(path)]));
}

/** The claim of the store's manager, if it runs. */
export function managerOf(folder: Folder): Claim | undefined {
  return livingIncumbent({ disk, probe }, folder);
}

/** The claim of the last manager, even if it has gone. A copy of a store has none of its own. */
export function lastManagerOf(folder: Folder): Claim | undefined {
  const claim = readClaim(disk, folder.term(readIncumbent(disk, folder).term));
  return folder.isAt(claim?.folder) ? claim : undefined;
}

/** Members go on without a manager. But a copy or a backup lists those of its original too. */
export function isRunning(folder: Folder, { roster }: State): boolean {
  const hasMember = [...roster.members.values()].some(({ profile }) => probe(profile.presence) === "alive");
  return managerOf(folder) !== undefined || (hasMember && lastManagerOf(folder) !== undefined);
}
