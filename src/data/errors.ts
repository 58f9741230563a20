// An error as data: its built-in class, what it hides from enumeration, and its ordinary properties.

import { types } from "node:util";
import { define } from "./value-format.js";

type Row = Record<string, unknown>;

export interface ErrorParts {
  readonly type: string;
  readonly hidden: Row;
  readonly own: Row;
}

const CLASSES = new Map<string, { readonly prototype: Error }>(
  [Error, AggregateError, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((type) => [
    type.name,
    type,
  ]),
);

export const HIDDEN_KEYS = ["name", "message", "stack", "cause", "errors"];

/** Also one from another realm, and a `DOMException`. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** By name, since another realm has classes of its own. */
function builtInClassOf(error: Error): string {
  for (let at: unknown = Object.getPrototypeOf(error); at; at = Object.getPrototypeOf(at)) {
    const name: unknown = Object.getOwnPropertyDescriptor(at, "name")?.value;
    if (CLASSES.has(name as string)) return name as string;
  }
  return "Error";
}

/** A getter that throws, as one for the stack may, is no reason to refuse the error. */
function hiddenPart(error: Error, key: string): unknown {
  try {
    return Reflect.get(error, key);
  } catch {
    return undefined;
  }
}

export function partsOf(error: Error): ErrorParts {
  const type = builtInClassOf(error);
  const own: Row = { ...error };
  const hidden: Row = {};
  for (const key of HIDDEN_KEYS) {
    const value: unknown = Object.hasOwn(own, key) ? undefined : hiddenPart(error, key);
    if (value !== undefined && value !== Reflect.get(CLASSES.get(type)!.prototype, key)) hidden[key] = value;
  }
  return { type, hidden, own };
}

/** When a write inside an error makes a branch of it, what paths do not reach becomes a child with this name. */
export const ERROR_SHELL = "\0error\ud800";

/** The same error without its ordinary properties. */
export function shellOf(error: Error): Error {
  return makeError({ ...partsOf(error), own: {} });
}

export function makeError({ type, hidden, own }: ErrorParts): Error {
  const Type = CLASSES.get(type);
  if (!Type) throw new Error("unknown error type");
  const error = Object.setPrototypeOf(new Error(), Type.prototype) as Error & Row;
  delete error.stack;
  for (const [key, value] of Object.entries(hidden)) {
    Object.defineProperty(error, key, { value, writable: true, configurable: true });
  }
  for (const [key, value] of Object.entries(own)) define(error, key, value);
  return error;
}
