const REDRAW_MS = 100;
const BAR_WIDTH = 24;
const CLEAR_LINE = "\r\x1b[K";

/** A bar on standard error, where that is a terminal. */
export class Progress {
  private drawnAt: number | undefined;

  constructor(
    private readonly label: string,
    private readonly total: number,
    private readonly shown = process.stderr.isTTY && process.env.TERM !== "dumb",
  ) {}

  update(done: number): void {
    if (!this.shown || performance.now() - (this.drawnAt ?? -Infinity) < REDRAW_MS) return;
    this.drawnAt = performance.now();
    const part = Math.min(1, done / Math.max(1, this.total));
    const bar = "#".repeat(Math.floor(part * BAR_WIDTH)).padEnd(BAR_WIDTH, "-");
    const line = `${this.label} ${String(Math.floor(part * 100)).padStart(3)}% [${bar}]`;
    process.stderr.write(CLEAR_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
  }

  clear(): void {
    if (this.drawnAt !== undefined) process.stderr.write(CLEAR_LINE);
  }
}
