import { describe } from "./errors.js";
import { warnings } from "./warnings.js";

/** Our option, what other caches call it (in lower case), and how it differs. */
const COUNTERPARTS: [ours: string, theirs: string[], note?: string][] = [
  ["ttl", ["stdttl", "defaultttl", "maxage", "expiresin", "expires", "expire", "ex", "px"], "in milliseconds"],
  ["maxSize", ["max", "maxkeys", "maxentries", "maxitems", "limit", "capacity", "size"], "a number of entries"],
  ["maxBytes", ["maxmemory", "maxlength"]],
  ["gcInterval", ["checkperiod"], "in milliseconds"],
  ["path", ["dir", "directory", "folder", "cwd", "base", "filename"], "a folder"],
  ["persist", ["persistent", "persistence"]],
  ["staleFor", ["stale", "allowstale", "swr", "stalewhilerevalidate", "grace"], "in milliseconds"],
  ["keepTtl", ["noupdatettl"]],
  ["timeout", ["wait", "timeoutms"], "in milliseconds"],
];

function advice(name: string, known: readonly string[]): string {
  const plain = name.toLowerCase().replace(/[_-]/g, "");
  const [ours, , note] = COUNTERPARTS.find(([, theirs]) => theirs.includes(plain)) ?? [];
  const meant = known.find((each) => each === ours || each.toLowerCase() === plain);
  if (meant === undefined) return `Its options are: ${known.join(", ")}.`;
  return note ? `Use "${meant}", ${note}.` : `Use "${meant}".`;
}

/** An option that is ignored in silence can leave a cache without its bound. */
export function warnOfUnknown(call: string, options: object, known: readonly string[]): void {
  for (const name in options) {
    if (known.includes(name) || (options as Record<string, unknown>)[name] === undefined) continue;
    const message = `${call} has no option ${describe(name)}, and ignores it. ${advice(name, known)}`;
    warnings.once("HIVEMAP_UNKNOWN_OPTION", message, `${call} ${describe(name)}`);
  }
}
