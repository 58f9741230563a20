// npm run bench [-- <workload>...]   prints the figures
// npm run bench -- --write           runs everything, and rewrites the tables and the chart of docs/performance.md
import { parseArgs } from "node:util";
import { Report } from "./lib/report.js";

const WORKLOADS = [
  "reads",
  "writes",
  "counters",
  "latency",
  "memory",
  "joining",
  "growth",
  "hit-ratio",
  "http",
  "redis-backend",
  "member-cost",
];

const { values, positionals } = parseArgs({ options: { write: { type: "boolean" } }, allowPositionals: true });
if (positionals.some((name) => !WORKLOADS.includes(name)) || (values.write && positionals.length > 0)) {
  console.error(`Give --write, or any of: ${WORKLOADS.join(", ")}`);
  process.exit(2);
}

const report = new Report();
for (const name of positionals.length > 0 ? positionals : WORKLOADS) {
  await (await import(`./workloads/${name}.js`)).run(report);
}
if (values.write) await report.write();
