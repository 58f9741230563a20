import { entryToJson, EXPORT_END, exportStart } from "../../transfer/export-format.js";
import { jsonPieces } from "../../transfer/json-pieces.js";
import type { Command } from "../command.js";
import { countedEntries } from "../format.js";
import { printAll, tell } from "../output.js";
import { Progress } from "../progress.js";
import { countEntries, liveRoots, readContents, readEntry, type Contents } from "../store/contents.js";

/** The JSON of an entry up to this size surely fits in a string. */
const SMALL_ENTRY_BYTES = 4 * 1024 * 1024;

function* exportText(name: string, contents: Contents, progress: Progress): Generator<string> {
  yield exportStart(name, contents.now);
  let done = 0;
  for (const [key, root] of liveRoots(contents)) {
    const json = entryToJson(readEntry(key, root, contents.now));
    yield done === 0 ? "\n" : ",\n";
    if (root.size <= SMALL_ENTRY_BYTES) yield JSON.stringify(json);
    else yield* jsonPieces(json);
    progress.update(++done);
  }
  yield EXPORT_END;
}

export const exportCommand: Command = {
  operands: [],
  summary: "Write the store as JSON, with its types and deadlines.",
  async run({ target }) {
    const contents = await readContents(target);
    const total = countEntries(contents);
    // On one terminal, the bar and the JSON would overwrite each other.
    const progress = new Progress("Exporting", total, process.stdout.isTTY ? false : undefined);
    await printAll(exportText(target.name, contents, progress)).finally(() => progress.clear());
    if (process.stderr.isTTY) tell(`Exported ${countedEntries(total)}.`);
  },
};
