import { FORMAT_VERSION } from "../../backends/local/files/folder.js";
import { needsMigration } from "../../backends/local/files/migration.js";
import { systemDisk } from "../../backends/local/files/system-disk.js";
import type { Command } from "../command.js";
import { countedEntries } from "../format.js";
import { print, printJson } from "../output.js";
import { contentsOfGuest, countEntries, readContents } from "../store/contents.js";
import { Guest } from "../store/guest.js";
import { locate } from "../store/locate.js";

export const migrate: Command = {
  operands: [],
  summary: "Convert a store to the current format, which earlier releases cannot open.",
  async run({ target, options }) {
    const entries =
      target.server || needsMigration(systemDisk, locate(target).folder)
        ? await Guest.visit(target, "migrate", (guest) => countEntries(contentsOfGuest(guest)))
        : countEntries(await readContents(target));
    if (options.json) return printJson({ format: FORMAT_VERSION, entries });
    return print(`The store is in format ${FORMAT_VERSION}, with ${countedEntries(entries)}.\n`);
  },
};
