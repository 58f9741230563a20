import type { Stats } from "../../api/types.js";
import type { Command } from "../command.js";
import { formatRatio, lines, table } from "../format.js";
import { print, printJson, tell } from "../output.js";
import { countEntries } from "../store/contents.js";
import { hitRatio, Monitor } from "../store/monitor.js";

const PATIENCE_MS = 2000;

export const stats: Command = {
  operands: [],
  summary: "Print the store's figures, added up over its members.",
  async run({ target, options }) {
    const monitor = new Monitor(target);
    const sample = await monitor.sample(Math.min(PATIENCE_MS, target.timeout)).finally(() => monitor.close());
    const { state, members, unasked } = sample;
    const answers = members.flatMap((member) => member.stats ?? []);
    const combine = (name: keyof Stats, how: (a: number, b: number) => number): number | null =>
      answers.length > 0 ? answers.map((answer) => answer[name]).reduce((a, b) => how(a, b)) : null;
    const sum = (name: keyof Stats): number | null => combine(name, (a, b) => a + b);
    const [hits, misses] = [sum("hits"), sum("misses")];
    const figures = {
      running: members.length > 0,
      members: members.length,
      entries: countEntries(sample),
      bytes: state.entries.bytes,
      hits,
      misses,
      hitRatio: hitRatio({ hits: hits ?? 0, misses: misses ?? 0 }),
      // Every member counts those of the whole store, from when it joined.
      evictions: combine("evictions", Math.max),
      expirations: combine("expirations", Math.max),
      pendingWrites: sum("pendingWrites"),
      pendingBytes: sum("pendingBytes"),
      logPosition: state.position,
      term: state.term,
    };
    if (unasked) tell(`The members' own figures are missing: ${unasked}.`);
    else if (answers.length < members.length) tell(`Only ${answers.length} of ${members.length} members answered.`);
    if (options.json) return printJson(figures);
    const shown = Object.entries({ ...figures, hitRatio: formatRatio(figures.hitRatio) });
    return print(lines(table(shown.map(([name, value]) => [name, String(value ?? "-")]))));
  },
};
