import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished } from "vitest";
import { tempFolder } from "../support/index.js";

/** A file system of the test's own, which it can fill or make read-only. */
export function mount(skip, mebibytes = 1) {
  const folder = tempFolder();
  const { status } = spawnSync("mount", ["-t", "tmpfs", "-o", `size=${mebibytes}m`, "tmpfs", folder]);
  if (status !== 0) skip("mounting a tmpfs needs root on Linux");
  onTestFinished(() => void spawnSync("umount", ["--lazy", folder]));
  const filler = path.join(folder, "filler");
  return {
    folder,
    fill: () => expect(() => fs.appendFileSync(filler, Buffer.alloc((mebibytes + 1) * 2 ** 20))).toThrow(/ENOSPC/),
    free: () => fs.rmSync(filler),
    remount: (mode) => expect(spawnSync("mount", ["-o", `remount,${mode}`, folder]).status).toBe(0),
  };
}
