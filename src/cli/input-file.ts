import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { codeOf, messageOf } from "../api/errors.js";
import { Failure } from "./failure.js";

/** Opens a file, or standard input for "-", so that it can be read more than once. */
export async function openInput(path: string): Promise<number> {
  try {
    if (path === "-" || path === "/dev/stdin") return await spool(process.stdin);
    const fd = fs.openSync(path, "r");
    const stats = fs.fstatSync(fd);
    if (stats.isDirectory()) throw new Error("it is a folder");
    return stats.isFile() ? fd : await spool(fs.createReadStream("", { fd }));
  } catch (error) {
    throw new Failure(
      `Cannot read ${path}: ${codeOf(error) === "ENOENT" ? "there is no such file" : messageOf(error)}.`,
    );
  }
}

/** Copies a stream to a file without a name, which goes with the process however it ends. */
async function spool(stream: AsyncIterable<Buffer>): Promise<number> {
  const folder = fs.mkdtempSync(join(tmpdir(), "hivemap-import-"));
  const fd = fs.openSync(join(folder, "input"), "w+", 0o600);
  fs.rmSync(folder, { recursive: true });
  for await (const chunk of stream) fs.writeFileSync(fd, chunk);
  return fd;
}
