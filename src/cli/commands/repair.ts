import { pathText } from "../../transfer/path-text.js";
import type { Command } from "../command.js";
import { counted, countedEntries, lines } from "../format.js";
import { oneLine, print, printJson } from "../output.js";
import { inspect } from "../salvage/inspect.js";
import { replaceFiles, runningError, withSeat } from "../salvage/replace.js";
import { salvage, type Losses } from "../salvage/salvage.js";
import { contentsOfFiles, countEntries } from "../store/contents.js";
import { isRunning, managerOf, stampOf } from "../store/locate.js";
import { actAsOwner } from "../store/owner.js";
import { locateFiles, problemLines } from "./verify.js";

const KEYS_SHOWN = 20;

function listKeys(keys: string[]): string {
  const shown = keys.slice(0, KEYS_SHOWN).map((key) => oneLine(pathText([key])));
  return shown.join(", ") + (keys.length > KEYS_SHOWN ? ` and ${keys.length - KEYS_SHOWN} more` : "");
}

function lossLines({ entries, keys, batches, doubtful, unreadableSegments, foreignSegments }: Losses): string[] {
  const found = [];
  if (entries === null) found.push("Lost: any number of the snapshot's entries, as its own count is gone.");
  else if (entries > 0)
    found.push(`Lost: ${countedEntries(entries)} of the snapshot, unless the log wrote them again.`);
  if (keys.length > 0) found.push(`Their keys, as far as they can be made out: ${listKeys(keys)}.`);
  if (batches > 0) {
    const amount = `${batches === 1 ? "at least" : "about"} ${counted(batches, "batch", "batches")}`;
    found.push(`Lost: ${amount} of the log. What was written there is undone.`);
  }
  for (const path of unreadableSegments) found.push(`Lost: whatever ${path} held.`);
  if (doubtful.length > 0) found.push(`May lack a part or a write: ${listKeys(doubtful)}.`);
  for (const path of foreignSegments) found.push(`Left out: ${path}, which belongs to another snapshot.`);
  return found.length > 0 ? found : ["No loss was found."];
}

export const repair: Command = {
  operands: [],
  summary: "Save what can be saved of a damaged store, keeping the originals.",
  async run({ target, options }) {
    const { folder } = locateFiles(target);
    if (managerOf(folder)) throw runningError();
    const stamp = stampOf(folder);
    const { problems, state } = await inspect(folder);
    const salvaged = problems.length > 0 ? salvage(folder) : undefined;
    if (isRunning(folder, state ?? salvaged!.state)) throw runningError();
    if (!salvaged) {
      return options.json
        ? printJson({ repaired: false, problems })
        : print("The files are sound. Nothing was changed.\n");
    }

    actAsOwner(folder);
    const originals = await withSeat(folder, (seat) => replaceFiles(seat, salvaged, stamp));
    const [entries, lost] = [countEntries(contentsOfFiles(folder, salvaged.state)), salvaged.losses];
    if (options.json) return printJson({ repaired: true, problems, entries, lost, originals });
    const saved = `Saved ${countedEntries(entries)}.`;
    return print(lines([...problemLines(problems), saved, ...lossLines(lost), `The originals are in ${originals}.`]));
  },
};
