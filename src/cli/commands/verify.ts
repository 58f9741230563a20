import type { Command } from "../command.js";
import { Exit, usageError } from "../failure.js";
import { counted, countedEntries, lines } from "../format.js";
import { print, printJson } from "../output.js";
import { inspect, type Problem } from "../salvage/inspect.js";
import { salvage } from "../salvage/salvage.js";
import { contentsOfFiles, countEntries } from "../store/contents.js";
import { isRunning, locate, managerOf, type Location } from "../store/locate.js";
import type { Target } from "../store/target.js";

export function locateFiles(target: Target): Location {
  if (target.server) throw usageError("verify and repair work on files, and a store on Redis or Postgres has none.");
  return locate(target);
}

export function problemLines(problems: Problem[]): string[] {
  return problems.map(({ file, problem }) => `${file} is damaged: ${problem}.`);
}

export const verify: Command = {
  operands: [],
  summary: "Check the store's files, without changing them.",
  async run({ target, options }) {
    const { folder } = locateFiles(target);
    const { problems, state, batches, format } = await inspect(folder);
    const running = managerOf(folder) !== undefined || isRunning(folder, state ?? salvage(folder).state);
    const ok = problems.length === 0;
    const entries = state ? countEntries(contentsOfFiles(folder, state)) : 0;
    const log =
      format === "hivemap" ? `${counted(batches, "batch", "batches")} in the log` : "in cluster-storage's format";
    const advice = running
      ? "The running members still hold the data. A write and then flush() in any of them saves it afresh."
      : "hivemap repair saves what can be saved, and keeps the originals.";
    const text = ok
      ? [`The files are sound: ${countedEntries(entries)}, ${log}.`]
      : [...problemLines(problems), advice];
    const printing = options.json
      ? printJson({ ok, running, format, entries: ok ? entries : null, problems })
      : print(lines(text));
    // A closed pipe must not turn damage into success.
    await (ok ? printing : printing.catch(() => {}));
    return ok ? Exit.Ok : Exit.Failed;
  },
};
