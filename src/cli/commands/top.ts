import { toTagged } from "../../transfer/tags.js";
import { parseCount, parseDuration } from "../arguments.js";
import type { Command } from "../command.js";
import { counted, countedEntries, formatBytes, formatCount, formatRatio, lines, table } from "../format.js";
import { Interruption } from "../interruption.js";
import { print, printJson } from "../output.js";
import { Screen } from "../screen.js";
import { Rates, type Frame } from "../store/rates.js";
import { Monitor } from "../store/monitor.js";

/** Rates take two samples. The first pair is this close, so that the view comes at once. */
const FIRST_INTERVAL_MS = 200;
const PATIENCE_MS = 500;

function render(name: string, frame: Frame, unasked: string | undefined): string[] {
  const figure = (value: number | null): string => (value === null ? "-" : formatCount(value));
  const manager = frame.members.find((member) => member.isManager);
  const led = manager ? `manager ${manager.id} (pid ${manager.pid}), term ${frame.term}` : "no manager";
  const rows = frame.members.map((member) => [
    member.id,
    String(member.pid),
    member.isManager ? "manager" : "member",
    figure(member.readsPerSecond),
    formatRatio(member.hitRatio),
    figure(member.lag) + (member.answered || unasked ? "" : " silent"),
    figure(member.pendingWrites),
    member.hostname,
    Object.keys(member.metadata).length > 0 ? JSON.stringify(toTagged(member.metadata)) : "",
  ]);
  const heading = ["MEMBER", "PID", "ROLE", "READS/S", "HIT RATIO", "LAG", "PENDING", "HOST", "METADATA"];
  return [
    `${name}: ${frame.running ? `${counted(rows.length, "member")}, ${led}` : "stopped"}`,
    `${countedEntries(frame.entries)}, ${formatBytes(frame.bytes)}, log position ${formatCount(frame.logPosition)}`,
    `operations a second: ${figure(frame.writesPerSecond)} writes, ${figure(frame.readsPerSecond)} reads`,
    ...(unasked ? [`The members' own figures are missing: ${unasked}.`] : []),
    ...(frame.running ? ["", ...table([heading, ...rows])] : []),
  ];
}

export const top: Command = {
  operands: [],
  options: ["interval", "count"],
  summary: "Show a live view of the store and its members. q quits.",
  async run({ target, options }) {
    const intervalMs = parseDuration("interval", options.interval ?? "1s");
    const count = parseCount(options.count);
    const monitor = new Monitor(target);
    const interruption = new Interruption();
    const live = process.stdout.isTTY && process.env.TERM !== "dumb" && !options.json && count === Infinity;
    const rates = new Rates();
    let screen: Screen | undefined;
    try {
      for (let shown = -1; shown < count && interruption.exitCode === undefined; shown++) {
        if (shown >= 0) await interruption.sleep(shown > 0 ? intervalMs : Math.min(intervalMs, FIRST_INTERVAL_MS));
        const sample = await interruption.race(monitor.sample(PATIENCE_MS));
        if (sample === undefined) break;
        const frame = rates.next(sample);
        if (shown < 0) continue;
        const view = render(target.name, frame, sample.unasked);
        if (live) (screen ??= new Screen(interruption)).show(view);
        else await interruption.race(options.json ? printJson(toTagged(frame)) : print(lines([...view, ""])));
      }
    } finally {
      screen?.close();
      await monitor.close();
    }
    return interruption.exitCode;
  },
};
