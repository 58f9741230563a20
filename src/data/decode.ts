import { messageOf, StorageError } from "../api/errors.js";
import { textFromWire, unpack, type Span } from "./bytes.js";
import { makeError } from "./errors.js";
import { define, HOLDS_BINARY, isPlainObject, makeBinary, makeRegExp, Tag, TAGGED } from "./value-format.js";

/** A value that shares nothing with its bytes. */
export function decodeValue({ buffer, start, end }: Span): unknown {
  try {
    return buffer[start] === TAGGED ? revive(unpack(buffer, start + 2, end)) : unpack(buffer, start, end);
  } catch (cause) {
    const message = `A stored value cannot be decoded (${messageOf(cause)}). Set or delete its entry.`;
    throw new StorageError("ERR_CORRUPT", message, { cause });
  }
}

export function holdsBinary(buffer: Buffer, start: number): boolean {
  return buffer[start] === TAGGED && buffer[start + 1] === HOLDS_BINARY;
}

function revive(wire: unknown): unknown {
  if (Array.isArray(wire)) {
    return wire.length > 1 && wire[0] === undefined ? untag(wire[1], wire.slice(2)) : wire.map(revive);
  }
  if (isPlainObject(wire)) for (const key of Object.keys(wire)) wire[key] = revive(wire[key]);
  return wire;
}

function untag(tag: unknown, parts: unknown[]): unknown {
  switch (tag) {
    case Tag.Text:
      return textFromWire(parts[0]);
    case Tag.NegativeZero:
      return -0;
    case Tag.BigInt: {
      const hex = parts[0] as string;
      return hex.startsWith("-") ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);
    }
    case Tag.Date:
      return new Date(parts[0] as number);
    case Tag.Binary:
      return makeBinary(parts[0] as string, parts[1] as Buffer);
    case Tag.Map:
      return new Map(pairs(parts));
    case Tag.Set:
      return new Set(parts.map(revive));
    case Tag.Object: {
      const object = {};
      for (const [key, value] of pairs(parts)) define(object, key as string, value);
      return object;
    }
    case Tag.SparseArray: {
      const array: unknown[] = [];
      for (const [index, value] of pairs(parts.slice(1))) array[Number(index)] = value;
      array.length = parts[0] as number;
      return array;
    }
    case Tag.RegExp:
      return makeRegExp(revive(parts[0]) as string, parts[1] as string, parts[2] as number);
    case Tag.Error: {
      const hidden = Object.fromEntries(pairs(parts.slice(2))) as Record<string, unknown>;
      return makeError({ type: parts[0] as string, own: revive(parts[1]) as Record<string, unknown>, hidden });
    }
    default:
      throw new Error("unknown tag");
  }
}

function* pairs(parts: unknown[]): Generator<[unknown, unknown]> {
  for (let i = 0; i < parts.length; i += 2) yield [revive(parts[i]), revive(parts[i + 1])];
}
