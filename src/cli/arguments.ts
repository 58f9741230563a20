import { parseArgs } from "node:util";
import { describe } from "../api/errors.js";
import { usageError } from "./failure.js";
import { OPTIONS, type OptionName, type Options } from "./options.js";

/** Hides the minus of a negative number from the parser. No real argument can hold it. */
const MASK = "\0";

export function parseArguments(args: string[]): { words: string[]; options: Options } {
  const config = Object.entries(OPTIONS).map(([name, option]) => {
    const type = "value" in option ? "string" : "boolean";
    return [name, { type, ...("short" in option && { short: option.short }) }] as const;
  });
  const { tokens } = parseArgs({
    args: args.map((arg) => (/^-\.?\d/.test(arg) ? MASK + arg : arg)),
    options: Object.fromEntries(config),
    // Its own errors would repeat a value, which may be a URL with a password.
    strict: false,
    tokens: true,
  });
  const words: string[] = [];
  const options: Record<string, string | true> = {};
  for (const token of tokens) {
    if (token.kind === "positional") words.push(token.value.replace(MASK, ""));
    if (token.kind !== "option") continue;
    const { name, rawName, value, inlineValue } = token;
    if (!Object.hasOwn(OPTIONS, name)) {
      throw usageError(`Unknown option ${rawName}. Put -- before an operand that starts with a dash.`);
    }
    const takesValue = "value" in OPTIONS[name as OptionName];
    if (takesValue && (value === undefined || (!inlineValue && value.startsWith("--")))) {
      throw usageError(`${rawName} needs a value.`);
    }
    if (!takesValue && value !== undefined) throw usageError(`${rawName} takes no value.`);
    options[name] = value?.replace(MASK, "") ?? true;
  }
  return { words, options };
}

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function parseDuration(option: OptionName, text: string, leastMs = 1): number {
  const [, number, unit = "ms"] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)?$/.exec(text) ?? [];
  const ms = Number(number) * UNIT_MS[unit]!;
  if (ms >= leastMs) return ms;
  throw usageError(`--${option} must be a time such as 1500 (milliseconds), 30s, 5m, 2h or 7d, not ${describe(text)}.`);
}

export function parseCount(text: string | undefined): number {
  if (text === undefined) return Infinity;
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw usageError(`--count must be a whole number above 0, not ${describe(text)}.`);
}
