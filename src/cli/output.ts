// All that the command prints goes through here, so stored text can never steer a terminal.

import { codeOf } from "../api/errors.js";
import { Exit, Failure } from "./failure.js";

/** Control characters, and those that reorder or break a line. */
const UNSAFE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const BUFFER_CHARACTERS = 64 * 1024;

/** The escape is JSON's, so JSON means the same after it. */
function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** Text that is safe to show, and stays on one line. */
export function oneLine(text: string): string {
  return text.replace(UNSAFE, escapeCharacter);
}

function safeFor(stream: NodeJS.WriteStream, text: string): string {
  return stream.isTTY ? text.replace(UNSAFE, (found) => (found === "\n" ? found : escapeCharacter(found))) : text;
}

/** Resolves once standard output has taken the text. If its reader has gone, the command ends quietly. */
export function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(safeFor(process.stdout, text), (error) => {
      if (!error) resolve();
      else if (codeOf(error) === "EPIPE" || codeOf(error) === "ECONNRESET") reject(new Failure("", Exit.Ok));
      else reject(new Failure(`Cannot write the output (${error.message}).`));
    });
  });
}

export function printJson(json: unknown): Promise<void> {
  return print(`${JSON.stringify(json)}\n`);
}

/** Prints many small pieces, taking them no faster than the reader does. */
export async function printAll(pieces: Iterable<string>): Promise<void> {
  let buffer = "";
  for (const piece of pieces) {
    if ((buffer += piece).length < BUFFER_CHARACTERS) continue;
    await print(buffer);
    buffer = "";
  }
  if (buffer !== "") await print(buffer);
}

/** A line for the user, on standard error. */
export function tell(message: string): void {
  process.stderr.write(`${safeFor(process.stderr, message)}\n`);
}
