import type { Command } from "./command.js";
import { lines, table } from "./format.js";
import { COMMON_OPTIONS, OPTIONS, type OptionName } from "./options.js";

export function synopsis(name: string, { operands }: Command): string {
  return [name, "<store>", ...operands].join(" ");
}

function optionLines(names: OptionName[]): string[] {
  const rows = names.map((name) => {
    const option = OPTIONS[name];
    const short = "short" in option ? `-${option.short}, ` : "";
    return [`  ${short}--${name}${"value" in option ? ` <${option.value}>` : ""}`, option.help];
  });
  return ["Options:", ...table(rows)];
}

export function generalHelp(commands: Map<string, Command>): string {
  return lines([
    "Usage: hivemap <command> <store> [operands] [options]",
    "",
    "Looks inside a store, running or stopped. <store> is the name given to new Storage().",
    "",
    "Commands:",
    ...table(Array.from(commands, ([name, command]) => [`  ${synopsis(name, command)}`, command.summary])),
    "",
    ...optionLines(COMMON_OPTIONS),
    "",
    `A path is written as in lodash: user.name, list[0], '["ann@mail.test"]'.`,
    "Exit codes: 0 done, 1 failed or not found, 2 wrong usage.",
  ]);
}

export function commandHelp(name: string, command: Command): string {
  const options = optionLines([...(command.options ?? []), ...COMMON_OPTIONS]);
  return lines([`Usage: hivemap ${synopsis(name, command)} [options]`, "", command.summary, "", ...options]);
}
