import * as fs from "node:fs";
import { dirname } from "node:path";
import { quietly } from "../../backends/local/host.js";

function nearestExisting(path: string): string {
  return fs.existsSync(path) ? path : nearestExisting(dirname(path));
}

/**
 * A store's files are private to their owner, so any that root made would lock the application out. This makes root
 * act as the owner of the first of `files` that exists, or else of the folder. It returns the way back.
 */
export function actAsOwner(folder: string, files: string[] = []): () => void {
  if (process.geteuid?.() !== 0) return () => {};
  const path = files.find((file) => fs.existsSync(file)) ?? nearestExisting(folder);
  const { uid, gid } = fs.statSync(path);
  if (uid === 0) return () => {};
  const rootGroup = process.getegid!();
  const back = (): void => {
    process.seteuid!(0);
    process.setegid!(rootGroup);
  };
  try {
    // The way to the folder may lead through one of the owner's other groups. Not every user id has any.
    quietly(() => (process as unknown as { initgroups(user: number, group: number): void }).initgroups(uid, gid));
    process.setegid!(gid);
    process.seteuid!(uid);
    fs.statSync(path);
  } catch {
    // The owner cannot even reach the store, so the application does not run as the owner.
    back();
  }
  return back;
}
