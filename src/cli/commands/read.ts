import { parsePath } from "../../data/path.js";
import { readCopy } from "../../data/read.js";
import { pathText } from "../../transfer/path-text.js";
import { toTagged } from "../../transfer/tags.js";
import type { Command } from "../command.js";
import { Failure } from "../failure.js";
import { lines, table } from "../format.js";
import { oneLine, print, printAll, printJson, tell } from "../output.js";
import { liveRoots, readContents } from "../store/contents.js";

/** For a path where nothing is. `keys` prints keys as they are, and one with a dot is not its own path. */
export function absence(text: string, isKey: boolean): string {
  const hint = isKey && parsePath(text)[0] !== text ? ` For the entry with that key, write '${pathText([text])}'.` : "";
  return `Nothing is at ${pathText(parsePath(text))}.${hint}`;
}

export const get: Command = {
  operands: ["<path>"],
  summary: "Print a value: a string as it is, anything else as JSON.",
  async run({ target, operands: [text], options }) {
    const path = parsePath(text);
    const { state, now } = await readContents(target);
    const { roots } = state.entries;
    const value = readCopy(roots.get(path[0]), path, () => now);
    if (value === undefined) {
      if (options.json) await printJson(null);
      throw new Failure(absence(text!, roots.has(text!)));
    }
    if (options.json) return printJson(toTagged(value));
    return print(`${typeof value === "string" ? value : JSON.stringify(toTagged(value), null, 2)}\n`);
  },
};

export const keys: Command = {
  operands: ["[prefix]"],
  summary: "List the keys, or those that start with a prefix.",
  async run({ target, operands: [prefix = ""], options }) {
    const all = Array.from(liveRoots(await readContents(target)), ([key]) => key);
    const found = all.filter((key) => key.startsWith(prefix)).sort();
    if (options.json) return printJson(found);
    return printAll(found.map((key) => `${process.stdout.isTTY ? oneLine(key) : key}\n`));
  },
};

export const members: Command = {
  operands: [],
  summary: "List the open handles.",
  async run({ target, options }) {
    const { members } = await readContents(target);
    if (options.json) return printJson(toTagged(members));
    if (members.length === 0) return tell("The store is stopped: it has no members.");
    const rows = members.map(({ id, pid, hostname, isManager, joinedAt, metadata }) => [
      id,
      String(pid),
      hostname,
      isManager ? "manager" : "member",
      new Date(joinedAt).toISOString(),
      JSON.stringify(toTagged(metadata)),
    ]);
    return print(lines(table([["ID", "PID", "HOST", "ROLE", "JOINED", "METADATA"], ...rows])));
  },
};
