// An image is a store's data files: a map from their paths, relative to the store's `path`, to their bytes.
import fs from "node:fs";
import path from "node:path";
import { Folder } from "../../dist/esm/backends/local/files/folder.js";
import { LogReader } from "../../dist/esm/backends/local/files/log-reader.js";
import { readCopy } from "../../dist/esm/data/read.js";
import { Follower } from "../../dist/esm/log/follower.js";
import { createHive, tempFolder } from "../support/index.js";

export const SNAPSHOT = "test.db";
export const HEADER_BYTES = 16;
export const MAGIC_BYTES = 8;

export function readImage(folder) {
  const beside = path.join(folder, "test.hivemap");
  const segments = fs.existsSync(beside)
    ? fs.readdirSync(beside).filter((name) => /^log-\d+[.-][\w-]+$/.test(name))
    : [];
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

/** Where each frame of a snapshot starts, and last of all where the file ends. */
export function frameOffsets(bytes) {
  const offsets = [MAGIC_BYTES];
  for (let at = MAGIC_BYTES; at < bytes.length;) offsets.push((at += HEADER_BYTES + bytes.readUInt32LE(at)));
  return offsets;
}

/** The same for a segment: its head, then each record. */
export function recordOffsets(bytes) {
  const offsets = [0, HEADER_BYTES + bytes.readUInt32LE(0)];
  for (let at = offsets[1]; at < bytes.length;) offsets.push((at += bytes.readUInt32LE(at + 8)));
  return offsets;
}

let crashed;

/**
 * What a killed member left after its last two snapshots had failed: the one before, and three segments. `entries` is
 * what it holds, in the order written; the last three are the last three records.
 */
export async function crashedStore() {
  if (crashed) return crashed;
  const hive = await createHive(undefined, { name: "test", gcInterval: 3_600_000 });
  const member = await hive.join();
  const kept = writeImage(new Map());
  const entries = [];
  for (const round of [0, 1, 2, 3]) {
    if (round > 0) await member.call("flush");
    for (const name of round > 0 ? readImage(hive.folder).keys() : []) {
      // A second name keeps a file, with all that is yet appended to it, when the store removes or replaces it.
      if (!fs.existsSync(path.join(kept, name))) fs.linkSync(path.join(hive.folder, name), path.join(kept, name));
    }
    for (let n = 0; n < 3; n++) {
      const entry = [`key${entries.length}`, { round, text: `value ${entries.length}` }];
      entries.push(entry);
      await member.call("set", ...entry);
      await member.call("sync");
    }
  }
  await member.kill();
  const image = readImage(kept);
  const [, first, middle, last] = image.keys();
  return (crashed = { image, entries, names: { snapshot: SNAPSHOT, first, middle, last } });
}

/** The entries that recovery reads from an image, with no disk involved: quick enough to try every bit. */
export async function recoverEntries(image) {
  const folder = new Folder(".", "test");
  const disk = {
    exists: (name) => name === folder.path || image.has(name),
    list: () => [...image.keys()].map((name) => path.basename(name)),
    stat: (name) => image.get(name) && { size: image.get(name).length },
    open(name) {
      const bytes = image.get(name);
      if (!bytes) throw Object.assign(new Error(`no ${name}`), { code: "ENOENT" });
      return {
        size: () => bytes.length,
        identity() {},
        read: (at, length) => Buffer.from(bytes.subarray(at, at + length)),
        close() {},
      };
    },
  };
  let entries;
  const follower = new Follower({ restore: (state) => ({ entries } = state) }, () => 0);
  const log = new LogReader(disk, folder);
  while (follower.follow(log) === "more");
  return [...entries.roots].map(([key, root]) => [key, readCopy(root, [key], Date.now)]);
}
