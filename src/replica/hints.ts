// What members tell each other outside the log. A hint may be lost, and one of an unknown kind is ignored.

import { arrayFromWire, pack, textFromWire, textToWire, toBuffer, unpack } from "../data/bytes.js";

const READS = 0;

export function encodeReads(keys: string[]): Buffer {
  return toBuffer(pack([READS, keys.map(textToWire)]));
}

export function decodeReads(hint: Buffer): string[] {
  try {
    const [kind, keys] = arrayFromWire(unpack(hint, 0, hint.length));
    return kind === READS ? arrayFromWire(keys).map(textFromWire) : [];
  } catch {
    return [];
  }
}
