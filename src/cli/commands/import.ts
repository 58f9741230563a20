import { fstatSync } from "node:fs";
import { encodeValue } from "../../data/encode.js";
import { codeOf, describe, messageOf } from "../../api/errors.js";
import { FORMATS, ImportFile, type Format } from "../../transfer/import-file.js";
import { BadInput, badInput } from "../../transfer/json-reader.js";
import { pathText } from "../../transfer/path-text.js";
import type { Command } from "../command.js";
import { Failure, usageError } from "../failure.js";
import { countedEntries, formatCount } from "../format.js";
import { openInput } from "../input-file.js";
import { Interruption } from "../interruption.js";
import { print, printJson } from "../output.js";
import { Progress } from "../progress.js";
import { Guest, MAX_VALUE_BYTES } from "../store/guest.js";
import { Importer } from "../store/importer.js";

/** Reads the whole file, and does with each value all that could refuse it. */
function check(fd: number, format: Format | undefined, progress: Progress): ImportFile {
  const file = new ImportFile(fd, format);
  for (const { entry, place, position } of file.entries()) {
    try {
      encodeValue(entry.value, 0, MAX_VALUE_BYTES);
    } catch (error) {
      const problem = codeOf(error) === "ERR_TOO_LARGE" ? "The value takes more than 1 GiB" : messageOf(error);
      throw badInput(place, `at ${pathText([entry.key])}: ${problem}`);
    }
    progress.update(position);
  }
  return file;
}

async function write(file: ImportFile, importer: Importer, progress: Progress): Promise<void> {
  const interruption = new Interruption();
  try {
    for (const { entry, position } of file.entries()) {
      importer.add(entry);
      progress.update(position);
      if (importer.isFull) await importer.commit();
      if (interruption.exitCode !== undefined) break;
    }
    await importer.commit();
    if (interruption.exitCode !== undefined) throw new Error("Interrupted.");
  } catch (error) {
    const outcome = `The import stopped after ${countedEntries(importer.imported)}; it is safe to run it again.`;
    throw new Failure(`${messageOf(error)} ${outcome}`, interruption.exitCode);
  } finally {
    progress.clear();
  }
}

function stampOf(fd: number): string {
  const { size, mtimeMs } = fstatSync(fd);
  return `${size} ${mtimeMs}`;
}

export const importCommand: Command = {
  operands: ["<file>"],
  options: ["format"],
  summary: "Add the entries of an export, a JSON object or a cluster-storage file.",
  async run({ target, operands: [path], options }) {
    const format = FORMATS.find((each) => each === options.format);
    if (options.format !== format)
      throw usageError(`--format must be ${FORMATS.join(", ")}, not ${describe(options.format)}.`);
    const name = path === "-" ? "standard input" : path!;
    const fd = await openInput(path!);
    const { size } = fstatSync(fd);
    const stamp = stampOf(fd);

    const checking = new Progress("Checking", size);
    let file: ImportFile;
    try {
      file = check(fd, format, checking);
    } catch (error) {
      if (!(error instanceof BadInput)) throw error;
      throw new Failure(`${name}, ${error.message.replace(/\.$/, "")}. Nothing was imported.`);
    } finally {
      checking.clear();
    }

    const result = await Guest.visit(target, "create", async ({ replica }) => {
      if (stampOf(fd) !== stamp) throw new Failure(`${name} changed while it was being checked. Nothing was imported.`);
      const importer = new Importer(replica);
      await write(file, importer, new Progress("Importing", size));
      // The evictions that the last entries call for are queued only once those are committed.
      await replica.barrier();
      const { imported, expired } = importer;
      return { format: file.format, imported, expired, evicted: replica.observer.counts.evictions };
    });
    if (options.json) return printJson(result);
    const sentences = [`Imported ${countedEntries(result.imported)}.`];
    if (result.expired > 0) sentences.push(`Left out ${formatCount(result.expired)} that had expired.`);
    if (result.evicted > 0)
      sentences.push(`The application's bounds evicted ${formatCount(result.evicted)} meanwhile.`);
    return print(`${sentences.join(" ")}\n`);
  },
};
