import { encodeValue } from "../../data/encode.js";
import { isLive } from "../../data/node.js";
import { parsePath } from "../../data/path.js";
import { InexactNumber, JsonReader } from "../../transfer/json-reader.js";
import { textSource } from "../../transfer/source.js";
import { parseDuration } from "../arguments.js";
import type { Command } from "../command.js";
import { usageError } from "../failure.js";
import { countedEntries } from "../format.js";
import { print, printJson, tell } from "../output.js";
import { Guest } from "../store/guest.js";
import { absence } from "./read.js";

function parseValue(text: string): unknown {
  try {
    JSON.parse(text);
  } catch {
    if (/^\s*[[{]/.test(text)) tell("The value is not valid JSON, so it is stored as a string.");
    return text;
  }
  try {
    return new JsonReader(textSource(text)).value();
  } catch (error) {
    const remedy = error instanceof InexactNumber ? ", or pass --string" : "";
    throw usageError(`In the value, ${(error as Error).message}${remedy}.`);
  }
}

export const set: Command = {
  operands: ["<path>", "<value>"],
  options: ["ttl", "string"],
  summary: "Store a value: JSON, or else a string.",
  async run({ target, operands: [pathText, valueText], options }) {
    const path = parsePath(pathText);
    const value = options.string ? valueText : parseValue(valueText!);
    const ttl = options.ttl === undefined ? undefined : parseDuration("ttl", options.ttl, 0);
    // A value that will be refused must not create a store.
    encodeValue(value, path.length - 1);
    await Guest.visit(target, "create", ({ store }) => store.set(path, value, ttl));
    if (options.json) await printJson({ path, value, ttl: ttl || null });
  },
};

export const deleteCommand: Command = {
  operands: ["<path>"],
  summary: "Delete a value.",
  async run({ target, operands: [text], options }) {
    const path = parsePath(text);
    const [deleted, isKey] = await Guest.visit(target, "join", ({ store }) => [store.delete(path), store.has([text!])]);
    if (options.json) await printJson({ path, deleted });
    else if (!deleted) tell(absence(text!, isKey));
  },
};

export const invalidate: Command = {
  operands: ["<tag>..."],
  summary: "Delete the entries that have one of the tags.",
  async run({ target, operands: tags, options }) {
    const deleted = await Guest.visit(target, "join", ({ store, replica }) => {
      const { entries } = replica.state;
      const live = entries.tagged(tags).filter((key) => isLive(entries.roots.get(key), replica.now()));
      store.invalidate(tags);
      return live.length;
    });
    if (options.json) await printJson({ tags, deleted });
    else await print(`Deleted ${countedEntries(deleted)}.\n`);
  },
};
