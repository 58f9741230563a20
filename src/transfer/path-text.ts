import { toIndex } from "../data/path.js";

/** A path as a string that parses back to it. */
export function pathText(path: readonly string[]): string {
  const parts = path.map((segment, depth) => {
    if (depth > 0 && toIndex(segment) >= 0) return `[${segment}]`;
    if (/^[^.[\]\s"'\\]+$/.test(segment)) return depth === 0 ? segment : `.${segment}`;
    return `["${segment.replace(/["\\]/g, "\\$&")}"]`;
  });
  return parts.join("");
}
