// Objects whose contents are out of reach. They are stored as JSON would store them, mostly as {}, with a warning.

import { warnings } from "../api/warnings.js";

function hasMethod(value: object, key: PropertyKey): boolean {
  return typeof Reflect.get(value, key) === "function";
}

/** A class that keeps its state private shows it through getters. */
function hasGetters(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
  return Object.values(Object.getOwnPropertyDescriptors(prototype)).some((property) => "get" in property);
}

function diagnose(value: object): [kind: string, advice: string] | undefined {
  if (hasMethod(value, "then")) return ["Promise", "Await it first, or use getOrSet."];
  if (hasMethod(value, "pipe") || hasMethod(value, "getReader") || hasMethod(value, "cork")) {
    return ["stream", "Read it into a Buffer or a string first."];
  }
  for (const key in value) if (Object.hasOwn(value, key)) return undefined;
  const tag: unknown = Reflect.get(value, Symbol.toStringTag);
  if (tag === "WeakMap" || tag === "WeakSet") return [tag, `Use a ${tag.slice("Weak".length)}.`];
  const isIterable = hasMethod(value, Symbol.iterator) || hasMethod(value, Symbol.asyncIterator);
  if (typeof tag !== "string" && !isIterable && !hasGetters(value)) return undefined;
  const kind = typeof tag === "string" ? tag : value.constructor?.name || "object";
  return [
    kind,
    isIterable ? "Collect its items in an array first." : "Store the data that it holds, or give it toJSON.",
  ];
}

/** For an instance of a class that has no `toJSON`. */
export function warnIfNotData(value: object): void {
  const [kind, advice] = diagnose(value) ?? [];
  if (kind === undefined) return;
  warnings.once("HIVEMAP_NOT_DATA", `The contents of this ${kind} cannot be stored, and are left out. ${advice}`, kind);
}

export function warnOfLostCause(key: string): void {
  const message = `The "${key}" of this error cannot be stored, and becomes null. Give it plain data, of a size that fits and without cycles.`;
  warnings.once("HIVEMAP_NOT_DATA", message, "cause");
}

export function warnOfLostProperties(value: object, kind: string): void {
  if (Object.keys(value).length === 0) return;
  const message = `The properties that were added to this ${kind} are left out. Store them beside it, in an object.`;
  warnings.once("HIVEMAP_NOT_DATA", message, `${kind} properties`);
}
