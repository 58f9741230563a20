// An image is a store's data files: a map from their paths, relative to the store's `path`, to their bytes.
import fs from "node:fs";
import path from "node:path";
import { Folder } from "../../dist/esm/backends/local/files/folder.js";
import { loadState } from "../../dist/esm/backends/local/recovery.js";
import { SnapshotFile } from "../../dist/esm/backends/local/files/snapshot-file.js";
import { readCopy } from "../../dist/esm/data/read.js";
import { createHive, tempFolder } from "../support/index.js";

export const SNAPSHOT = "test.db";
export const HEADER_BYTES = 16;
export const MAGIC_BYTES = 8;

export function readImage(folder) {
  const beside = path.join(folder, "test.hivemap");
  const segments = fs.existsSync(beside) ? fs.readdirSync(beside).filter((name) => /^log-\d+-\d+$/.test(name)) : [];
  segments.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const names = [SNAPSHOT, ...segments.map((name) => path.join("test.hivemap", name))];
  const present = names.filter((name) => fs.existsSync(path.join(folder, name)));
  return new Map(present.map((name) => [name, fs.readFileSync(path.join(folder, name))]));
}

/** Writes an image to a new folder, and returns that. */
export function writeImage(image) {
  const folder = tempFolder();
  fs.mkdirSync(path.join(folder, "test.hivemap"));
  for (const [name, bytes] of image) fs.writeFileSync(path.join(folder, name), bytes);
  return folder;
}

/** A copy in which one file has other bytes, or with none is missing. */
export function withFile(image, name, bytes) {
  const copy = new Map(image);
  if (bytes) copy.set(name, bytes);
  else copy.delete(name);
  return copy;
}

export function flipped(bytes, at, bit = 0) {
  const copy = Buffer.from(bytes);
  copy[at] ^= 1 << bit;
  return copy;
}

/** Where each frame of a file starts, and last of all where the file ends. */
export function frameOffsets(bytes, at = 0) {
  const offsets = [at];
  while (at < bytes.length) offsets.push((at += HEADER_BYTES + bytes.readUInt32LE(at)));
  return offsets;
}

let crashed;

/**
 * What three managers left, each killed in turn: a snapshot and a segment for each. `entries` is what it holds, in the
 * order written; the last three are the last three records.
 */
export async function crashedStore() {
  if (crashed) return crashed;
  const hive = await createHive(undefined, { name: "test" });
  const entries = [];
  for (const term of [1, 2, 3]) {
    const member = await hive.join();
    for (let n = 0; n < (term === 1 ? 6 : 3); n++) {
      const entry = [`key${entries.length}`, { term, text: `value ${entries.length}` }];
      entries.push(entry);
      await member.call("set", ...entry);
      await member.call(entries.length === 3 ? "flush" : "sync");
    }
    await member.kill();
  }
  const image = readImage(hive.folder);
  const [, first, middle, last] = image.keys();
  return (crashed = { image, entries, names: { snapshot: SNAPSHOT, first, middle, last } });
}

/** The entries that recovery reads from an image, with no disk involved: quick enough to try every bit. */
export async function recoverEntries(image) {
  const folder = new Folder(".", "test");
  const disk = {
    exists: (name) => name === folder.path || image.has(name),
    list: () => [...image.keys()].map((name) => path.basename(name)),
    stat: (name) => ({ size: image.get(name).length }),
    open(name) {
      const bytes = image.get(name);
      if (!bytes) throw Object.assign(new Error(`no ${name}`), { code: "ENOENT" });
      return {
        size: () => bytes.length,
        read: (at, length) => Buffer.from(bytes.subarray(at, at + length)),
        close() {},
      };
    },
  };
  const { entries } = await loadState(disk, folder, SnapshotFile.open(disk, folder), async () => {});
  return [...entries.roots].map(([key, root]) => [key, readCopy(root, [key], Date.now)]);
}
