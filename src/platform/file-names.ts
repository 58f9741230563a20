// Windows takes fewer file names than a store may have, and does not tell their letter cases apart.

import { createHash } from "node:crypto";

export const isWindows = process.platform === "win32";

/** libuv's UV_FS_O_EXLOCK, which Node does not export: on Windows, it opens a file without sharing. */
export const EXCLUSIVE = 0x10000000;

/** With any extension, these still name a device. */
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;

/** The same for two spellings of one path or name. */
export function foldCase(path: string): string {
  return isWindows ? path.toLowerCase() : path;
}

/** What a store's files are called, before their extension. A name that can be a file's is never changed. */
export function fileNameOf(name: string): string {
  if (!isWindows || !(DEVICE.test(name) || /[<>:"|?*]/.test(name))) return name;
  const digest = createHash("sha256").update(foldCase(name)).digest("hex");
  return `${name.replace(/[<>:"|?*.]/g, "_")}~${digest.slice(0, 8)}`;
}
