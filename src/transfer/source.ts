import { isUtf8 } from "node:buffer";
import { readSync } from "node:fs";
import { encodingOf } from "./text.js";

const PIECE_BYTES = 64 * 1024;

/** Text that arrives in pieces. */
export interface TextSource {
  /** The next piece, or "" after the last. It throws only once all the text before a fault has been given. */
  read(): string;
}

export function textSource(text: string): TextSource {
  const pieces = [text];
  return { read: () => pieces.pop() ?? "" };
}

/** Files that get mistaken for JSON, by their first bytes in hex. */
const OTHER_KINDS: [start: RegExp, problem: string][] = [
  [/^1f8b/, "the file is compressed. Pipe it in: gunzip -c FILE | hivemap import STORE -"],
  [/^504b0304/, "the file is a zip archive. Unpack it first"],
  [/^89686976656d6170/, "the file is a store's own snapshot. Run hivemap export on that store, and import the result"],
  [/^(fffe0000|0000feff|..000000|000000)/, "the file is UTF-32 or not text. Save it as UTF-8 or UTF-16"],
];

/** A file in UTF-8 or UTF-16, with or without a byte-order mark. */
export class FileSource implements TextSource {
  /** How many bytes have been given. */
  position = 0;
  private readonly buffer = Buffer.allocUnsafe(PIECE_BYTES);
  private encoding: ReturnType<typeof encodingOf> | undefined;

  constructor(private readonly fd: number) {}

  read(): string {
    const bytes = this.buffer.subarray(0, readSync(this.fd, this.buffer, 0, PIECE_BYTES, this.position));
    if (bytes.length === 0) return "";
    if (this.encoding) return this.decode(bytes);
    const start = bytes.toString("hex", 0, 8);
    for (const [pattern, problem] of OTHER_KINDS) if (pattern.test(start)) throw new Error(problem);
    this.encoding = encodingOf(bytes);
    // Tools that add a mark to a file that has one leave two.
    return this.decode(bytes).replace(/^\ufeff+/, "") || this.read();
  }

  private decode(bytes: Buffer): string {
    const length = this.encoding === "utf-8" ? wellFormedLength(bytes) : bytes.length & ~1;
    if (length === 0 && this.encoding !== "utf-8") throw new Error("the file ends in the middle of a character");
    if (length === 0) throw new Error(`the byte 0x${bytes.toString("hex", 0, 1)} is not UTF-8. Save the file as UTF-8`);
    this.position += length;
    const whole = bytes.subarray(0, length);
    if (this.encoding === "utf-8") return whole.toString();
    return (this.encoding === "utf-16be" ? whole.swap16() : whole).toString("utf16le");
  }
}

/** How many of the first bytes are whole UTF-8 characters. */
function wellFormedLength(bytes: Buffer): number {
  for (let end = bytes.length; end > Math.max(0, bytes.length - 4); end--) {
    if (isUtf8(bytes.subarray(0, end))) return end;
  }
  let at = 0;
  for (const character of bytes.toString()) {
    if (character === "\ufffd" && bytes.toString("hex", at, at + 3) !== "efbfbd") break;
    at += Buffer.byteLength(character);
  }
  return at;
}
