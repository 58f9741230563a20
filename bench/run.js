// npm run bench [-- <workload>...]   prints the figures
// npm run bench -- --write           runs everything, and rewrites the tables and the chart of docs/performance.md
// BENCH_ROUNDS=3 takes fewer rounds than 7. BENCH_HIVEMAP=<absolute package folder> measures another build.
import { parseArgs } from "node:util";
import { Report } from "./lib/report.js";

const WORKLOADS = [
  "reads",
  "writes",
  "counters",
  "bystanders",
  "busy-manager",
  "express-8",
  "express-2",
  "stale-reads",
  "single-reads",
  "catching-up",
  "large-values",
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

if (values.write && process.env.BENCH_HIVEMAP) {
  console.error("--write is for this checkout's figures: unset BENCH_HIVEMAP");
  process.exit(2);
}

const report = new Report();
for (const name of positionals.length > 0 ? positionals : WORKLOADS) {
  await (await import(`./workloads/${name}.js`)).run(report);
}
if (values.write) await report.write();
