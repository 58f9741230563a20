// Reads JSON a value at a time. JSON.parse needs the whole text as one string, and does not always name the line.

import { define } from "../data/value-format.js";
import { describe, messageOf } from "../api/errors.js";
import type { TextSource } from "./source.js";

/** A fault in a file. The message starts with where it is. */
export class BadInput extends Error {}

/** Well formed, but JavaScript would change it. */
export class InexactNumber extends BadInput {}

export interface Place {
  readonly line: number;
  readonly column: number;
}

/** A value's own limit, with three levels of JSON for each Map. */
const MAX_NESTING = 800;
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;
const WORD = /[\w.+-]*/y;
// eslint-disable-next-line no-control-regex -- JSON forbids these in a string
const ORDINARY = /[^"\\\0-\x1f]*/y;
const ESCAPES: Record<string, string> = { '"': '"', "\\": "\\", "/": "/", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };

export function badInput({ line, column }: Place, problem: string, Kind = BadInput): BadInput {
  return new Kind(`line ${line}, column ${column}: ${problem}`);
}

export class JsonReader {
  private text = "";
  private at = 0;
  private line = 1;
  /** Where the line starts, counted from the start of `text`. */
  private lineStart = 0;
  private afterReturn = false;
  private depth = 0;

  constructor(private readonly source: TextSource) {}

  /** Where the next token starts. */
  place(): Place {
    this.peek();
    return this.here();
  }

  /** The first character of the next token, or "" at the end. */
  peek(): string {
    for (; this.at < this.text.length || this.refill(); this.at++) {
      const character = this.text[this.at]!;
      if (character === "\n" || character === "\r") {
        if (character === "\r" || !this.afterReturn || this.lineStart !== this.at) this.line++;
        this.afterReturn = character === "\r";
        this.lineStart = this.at + 1;
      } else if (character !== " " && character !== "\t") {
        return character;
      }
    }
    return "";
  }

  /** The keys of the object that comes next. The caller reads or skips each one's value. */
  *keys(): Generator<string> {
    for (let more = this.open("{", "}"); more; more = this.next("}")) yield this.key();
  }

  /** The indexes of the array that comes next. The caller reads or skips each item. */
  *items(): Generator<number> {
    for (let more = this.open("[", "]"), index = 0; more; more = this.next("]")) yield index++;
  }

  value(): unknown {
    const first = this.peek();
    if (first === '"') return this.string();
    if (first === "{") {
      const object = {};
      for (let more = this.open("{", "}"); more; more = this.next("}")) define(object, this.key(), this.value());
      return object;
    }
    if (first !== "[") return this.word();
    const array = [];
    for (let more = this.open("[", "]"); more; more = this.next("]")) array.push(this.value());
    return array;
  }

  /** Checks the next value without keeping it. */
  skip(): void {
    const first = this.peek();
    if (first !== "{" && first !== "[") return void this.value();
    const last = first === "{" ? "}" : "]";
    for (let more = this.open(first, last); more; more = this.next(last)) {
      if (first === "{") this.key();
      this.skip();
    }
  }

  end(): void {
    if (this.peek() !== "") throw this.unexpected("the end of the file after one JSON value");
  }

  unexpected(expected: string): BadInput {
    const first = this.peek();
    const found = first === "" ? "the end of the file" : showCharacter(this.text.codePointAt(this.at)!);
    const remark = first === "/" || first === "#" ? " (JSON has no comments)" : "";
    return badInput(this.here(), `expected ${expected}, but found ${found}${remark}`);
  }

  private here(): Place {
    return { line: this.line, column: this.at - this.lineStart + 1 };
  }

  /** Drops what has been read and adds the next piece. Returns whether there was one. */
  private refill(): boolean {
    let piece: string;
    try {
      piece = this.source.read();
    } catch (error) {
      this.at = this.text.length;
      throw badInput(this.here(), messageOf(error));
    }
    this.text = this.text.slice(this.at) + piece;
    this.lineStart -= this.at;
    this.at = 0;
    return piece !== "";
  }

  private take(token: string): boolean {
    if (this.peek() !== token) return false;
    this.at++;
    return true;
  }

  /** Enters a container, and returns whether it holds anything. */
  private open(first: string, last: string): boolean {
    if (!this.take(first)) throw this.unexpected(first === "{" ? "an object" : "an array");
    if (this.take(last)) return false;
    if (++this.depth > MAX_NESTING) throw badInput(this.here(), "the value nests too deep");
    return true;
  }

  private next(last: string): boolean {
    if (this.take(",")) {
      if (this.peek() === last) throw badInput(this.here(), `JSON allows no comma before '${last}'`);
      return true;
    }
    if (!this.take(last)) throw this.unexpected(`',' or '${last}'`);
    this.depth--;
    return false;
  }

  private key(): string {
    if (this.peek() !== '"') throw this.unexpected("a key in double quotes");
    const key = this.string();
    if (!this.take(":")) throw this.unexpected("':'");
    return key;
  }

  /** Reads as far as a sticky pattern of single characters goes. */
  private run(pattern: RegExp): string {
    let run = "";
    do {
      pattern.lastIndex = this.at;
      pattern.test(this.text);
      run += this.text.slice(this.at, (this.at = pattern.lastIndex));
    } while (this.at === this.text.length && this.refill());
    return run;
  }

  private string(): string {
    const place = this.here();
    this.at++;
    try {
      return this.restOfString();
    } catch (error) {
      throw error instanceof RangeError ? badInput(place, "the string is longer than JavaScript can hold") : error;
    }
  }

  private restOfString(): string {
    for (let string = this.run(ORDINARY); ; string += this.escape() + this.run(ORDINARY)) {
      const stop = this.text[this.at];
      if (stop === "\\") continue;
      if (stop === '"') return (this.at++, string);
      if (stop === undefined) throw badInput(this.here(), "the file ends inside a string");
      const problem = stop === "\n" || stop === "\r" ? "the line ends" : `${showCharacter(stop.charCodeAt(0))} stands`;
      throw badInput(this.here(), `${problem} inside a string. Close the string, or escape the character`);
    }
  }

  private escape(): string {
    while (this.text.length - this.at < 6 && this.refill());
    const letter = this.text[this.at + 1] ?? "";
    const digits = this.text.slice(this.at + 2, this.at + 6);
    const unicode = letter === "u" && /^[\da-f]{4}$/i.test(digits);
    const character = unicode ? String.fromCharCode(parseInt(digits, 16)) : ESCAPES[letter];
    if (character === undefined) throw badInput(this.here(), `\\${letter} is no escape. Write a backslash as \\\\`);
    this.at += unicode ? 6 : 2;
    return character;
  }

  private word(): number | boolean | null {
    const place = this.here();
    const word = this.run(WORD);
    if (word === "true" || word === "false") return word === "true";
    if (word === "null") return null;
    if (word === "") throw this.unexpected("a value");
    if (!NUMBER.test(word)) throw badInput(place, `expected a value, but found the bare word ${describe(word)}`);
    const number = Number(word);
    if (isExact(word, number)) return number;
    const problem = `the number ${word.slice(0, 60)} would become ${number}. Put it in double quotes to keep it`;
    throw badInput(place, problem, InexactNumber);
  }
}

/** A long whole number is most likely an id, of which every digit counts. Fractions round, as everyone expects. */
function isExact(word: string, number: number): boolean {
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return true;
  return Number.isFinite(number) && (/[.eE]/.test(word) || String(number) === word || BigInt(word) === BigInt(number));
}

function showCharacter(code: number): string {
  const character = String.fromCodePoint(code);
  if (character === "'") return "a single quote";
  const number = `U+${code.toString(16).toUpperCase().padStart(4, "0")}`;
  if (/[\p{C}\p{Z}]/u.test(character)) return number;
  return code < 128 ? `'${character}'` : `'${character}' (${number})`;
}
