#!/usr/bin/env node
import { readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { codeOf, describe, messageOf, StorageError } from "../api/errors.js";
import { parseArguments } from "./arguments.js";
import type { Command } from "./command.js";
import { exportCommand } from "./commands/export.js";
import { importCommand } from "./commands/import.js";
import { migrate } from "./commands/migrate.js";
import { get, keys, members } from "./commands/read.js";
import { repair } from "./commands/repair.js";
import { stats } from "./commands/stats.js";
import { top } from "./commands/top.js";
import { verify } from "./commands/verify.js";
import { watch } from "./commands/watch.js";
import { deleteCommand, invalidate, set } from "./commands/write.js";
import { Exit, Failure, usageError } from "./failure.js";
import { commandHelp, generalHelp, synopsis } from "./help.js";
import { COMMON_OPTIONS, type OptionName } from "./options.js";
import { print, tell } from "./output.js";
import { resolveTarget } from "./store/target.js";

const COMMANDS = new Map<string, Command>(
  Object.entries({
    get,
    set,
    delete: deleteCommand,
    invalidate,
    keys,
    members,
    stats,
    watch,
    top,
    export: exportCommand,
    import: importCommand,
    verify,
    repair,
    migrate,
  }),
);

function version(): string {
  // This file is built as ESM too, so it has neither __dirname nor import.meta.
  const manifest = join(realpathSync(process.argv[1]!), "../../../../package.json");
  return (JSON.parse(readFileSync(manifest, "utf8")) as { version: string }).version;
}

async function run(args: string[]): Promise<number | void> {
  const { words, options } = parseArguments(args);
  const wantsHelp = options.help ?? words[0] === "help";
  const [name, store, ...operands] = words[0] === "help" ? words.slice(1) : words;
  if (options.version) return print(`${version()}\n`);
  if (name === undefined && wantsHelp) return print(generalHelp(COMMANDS));
  if (name === undefined) throw usageError(`Name a command.\n\n${generalHelp(COMMANDS).trimEnd()}`);
  const command = COMMANDS.get(name);
  if (!command) {
    const shown = name.includes("://") ? "(a URL goes after --redis or --postgres)" : describe(name);
    throw usageError(`Unknown command ${shown}. The commands are ${[...COMMANDS.keys()].join(", ")}.`);
  }
  if (wantsHelp) return print(commandHelp(name, command));

  const required = command.operands.filter((operand) => operand.startsWith("<"));
  const missing = store === undefined ? "<store>" : required[operands.length];
  if (missing || (operands.length > command.operands.length && !command.operands.at(-1)?.endsWith("..."))) {
    const problem = missing ? `${missing} is missing` : "Too many operands";
    throw usageError(`${problem}. Usage: hivemap ${synopsis(name, command)}`);
  }
  for (const option of Object.keys(options) as OptionName[]) {
    if (COMMON_OPTIONS.includes(option) || command.options?.includes(option)) continue;
    throw usageError(`${name} does not take --${option}.`);
  }
  return command.run({ target: resolveTarget(store!, options), operands, options });
}

function report(error: unknown): number {
  const code = codeOf(error);
  const foreseen = error instanceof Failure || error instanceof StorageError || code !== undefined;
  const advice = code === "EACCES" || code === "EPERM" ? ". Run the command as the user who owns the files." : "";
  const message = foreseen ? messageOf(error) : ((error as Error).stack ?? messageOf(error));
  if (message !== "") tell(`hivemap: ${message}${advice}`);
  if (error instanceof Failure) return error.exitCode;
  return code === "ERR_INVALID_PATH" || code === "ERR_INVALID_ARGUMENT" ? Exit.Usage : Exit.Failed;
}

// `print` hears of its own failures, and there is nobody to tell of the other stream's.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
// A store's sockets and timers do not keep a process alive, and the command must not end before it is through.
setInterval(() => {}, 2 ** 30);

void run(process.argv.slice(2))
  .catch(report)
  .then((exitCode) => process.stderr.write("", () => process.exit(exitCode ?? Exit.Ok)));
