import { Exit } from "./failure.js";
import type { Interruption } from "./interruption.js";
import { oneLine } from "./output.js";

// The alternate screen, without a cursor and without wrapping, which wide characters would cause.
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[?7h\x1b[?25h\x1b[?1049l";
const CTRL_C = "\x03";

/** The whole terminal, given back as it was when the process ends. */
export class Screen {
  private lines: string[] = [];
  private closed = false;

  constructor(interruption: Interruption) {
    const { stdin, stdout } = process;
    stdout.write(ENTER);
    stdout.on("resize", () => this.show(this.lines));
    process.on("exit", () => this.close());
    if (!stdin.isTTY) return;
    stdin.setRawMode(true).setEncoding("utf8");
    stdin.on("error", () => interruption.signal("SIGHUP"));
    stdin.on("data", (keys: string) => {
      if (keys.includes(CTRL_C)) interruption.signal("SIGINT");
      else if (/q/i.test(keys)) interruption.end(Exit.Ok);
    });
  }

  show(lines: string[]): void {
    if (this.closed) return;
    this.lines = lines;
    const [columns, rows] = [process.stdout.columns || 80, process.stdout.rows || 24];
    const fitting = lines.length > rows ? [...lines.slice(0, rows - 1), `and ${lines.length - rows + 1} more`] : lines;
    const text = fitting.map((line) => `${oneLine(line).slice(0, columns - 1)}\x1b[K`).join("\r\n");
    process.stdout.write(`\x1b[H${text}\x1b[J`);
  }

  close(): void {
    if (!this.closed) process.stdout.write(LEAVE);
    this.closed = true;
  }
}
